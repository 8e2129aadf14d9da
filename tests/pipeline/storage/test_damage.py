"""Missing and cut-off files, as after an interrupted copy."""

import shutil
import warnings
from pathlib import Path

import pytest
import xarray as xr
from support import DATA, lines, shell_study, study

import cimrel

SOURCE = study("a + b > t", "a > 2", design_points={"t": [1, 2]})
DAMAGES = {"missing": Path.unlink, "cut": lambda path: path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])}


def complaint(output):
    """What opening the output says, as an error or as warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            cimrel.open_results(output).load()
        except cimrel.InputError as error:
            return str(error)
    return " ".join(str(warning.message) for warning in caught if warning.category is UserWarning)


@pytest.mark.parametrize("how", DAMAGES)
@pytest.mark.parametrize(
    "pattern",
    [
        "results.zarr/pf/c/0",
        "results.zarr/calls/zarr.json",
        "results.zarr/zarr.json",
        "samples.zarr/G/c/1/0/0",
        "samples.zarr/X/zarr.json",
        "samples.zarr/variable/c/0",
        "samples.zarr/zarr.json",
        "chunks/*/0_0_500/c.0.0",
        "resolved_config.yaml",
    ],
)
def test_damage_is_named_and_the_same_run_repairs_it(run, pattern, how):
    words = "store=samples", "method.samples=1000", "method.chunk_size=500", "output=out"
    expected = run(SOURCE, *words).load()
    (path,) = Path("out").glob(pattern)
    DAMAGES[how](path)
    assert f"{'/'.join(path.parts[2:])} is missing or cut off" in complaint("out")
    run(SOURCE, *words)
    assert not complaint("out")
    xr.testing.assert_equal(cimrel.open_results("out"), expected)


def test_the_command_names_a_lost_chunk_and_lost_runs_and_makes_them_again(cli):
    shell_study()
    words = "run", "study.yaml", "method.samples=5", "output=out"
    table = cli(*words).out
    (log,) = Path("out").glob("evaluations/*/*.log")
    for path in (log, Path("out/results.zarr/pf/c/0")):
        path.unlink()
    shown = cli("show", "out")
    assert (shown.status, shown.out, "pf/c/0 is missing" in shown.err) == (2, "", True)
    again = cli(*words)
    assert (again.out, "and so are 1 other file(s)" in again.err, len(lines("starts"))) == (table, True, 10)


def test_a_copy_that_lost_every_sign_of_being_ours_is_repaired(run):
    words = "method=form", "output=out"
    expected = run(SOURCE, *words)
    for name in ("results.zarr/zarr.json", "results.zarr/.cimrel"):
        Path("out", name).unlink()
    Path("out/resolved_config.yaml").write_text("# Res")
    xr.testing.assert_equal(run(SOURCE, *words), expected)


def test_a_cut_off_manifest_is_written_again(cli):
    words = "run", "-m", "study=transformer", "seed=1,2", "output=m"
    cli(*words)
    DAMAGES["cut"](Path("m/multirun.json"))
    assert "multirun.json: is cut off" in cli("show", "m").err
    assert (cli(*words).status, cli("show", "m").status) == (0, 0)


@pytest.mark.parametrize("how", DAMAGES)
@pytest.mark.parametrize(
    "array", ["pf", "beta", "pf_interval", "status", "calls", "component_pf", "pf_cim", "failures", "t", "X", "G"]
)
def test_damage_to_a_result_of_format_1_is_noticed(array, how):
    shutil.unpack_archive(DATA / "format_1.zip")
    assert not complaint("sampled") + complaint("solved")
    DAMAGES[how](next(path for path in Path("sampled").glob(f"*.zarr/{array}/c/**/*") if path.is_file()))
    assert array in complaint("sampled").removeprefix("sampled/")
