import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr
import yaml
from hydra import initialize
from hydra.core.global_hydra import GlobalHydra
from support import COMMAND, PAPERS, command, study

import cimrel
from cimrel.pipeline.config.compose import compose_job
from cimrel.pipeline.config.groups import _composed
from cimrel.pipeline.config.overrides import parse_jobs
from cimrel.pipeline.config.sources import packaged

TIE = """\
name: tie
variables:
  R: {dist: lognormal, mean: 300, std: 30}
  F: {dist: gumbel_max, mean: load, cov: 0.2}
  d: {dist: normal, mean: 20, std: 0.3}
correlation:
  - [R, d, 0.3]
constants: {limit: 1.4}
define:
  stress: F / (pi * d**2 / 4)
components:
  yielding:
    fails_when: stress > R
  stretch:
    fails_when: stress / 210 > limit
system: series
design_points:
  load: [40e3, 50e3, 60e3]
"""


def test_a_run_prints_a_table_and_leaves_a_plain_dataset():
    done = subprocess.run([*COMMAND, "run", "study=side_impact"], capture_output=True, text=True, check=True)
    assert done.stdout.startswith("side_impact: monte_carlo, series system of 10, 8 designs")
    assert len(done.stdout.splitlines()) == 10
    assert "8,000,000 of 8,000,000 samples" in done.stderr
    assert "Warning" not in done.stderr
    assert os.listdir() == ["runs"]
    results = xr.open_zarr("runs/side_impact/results.zarr")
    assert results.ci_matrix.dims == ("design", "component", "component_j")
    assert results.d2.values[0] == 1.2669
    assert yaml.safe_load(Path("runs/side_impact/resolved_config.yaml").read_text())["method"]["samples"] == 10**6


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("constants:", "constant:", "constant: unknown key 'constant'; did you mean 'constants'?"),
        ("std: 30", "stdd: 30", "variables.R.stdd: unknown key 'stdd'; did you mean 'std'?"),
        ("stress > R", "stres > R", "components.yielding.fails_when: unknown name 'stres'; did you mean 'stress'?"),
        ("stress > R", "stress - R", "write 'stress - R > 0' or 'stress - R <= 0'"),
        (
            "stress > R",
            "__import__('os').mkdir('x') > 0",
            "components.yielding.fails_when: unknown function '__import__'",
        ),
        ("stress > R", "1 < stress < R", "only one comparison"),
        ("F / (pi", "other\n  other: stress / (pi", "the definitions form a cycle"),
        ("std: 30", "std: -30", "variables.R.std: must not be negative, but is -30"),
        ("std: 30", "std: .nan", "variables.R.std: should be finite"),
        ("std: 30", "std: 30, cov: 1", "variables.R.std: give either std or cov"),
        ("std: 30", "std: 30,5", "decimal comma"),
        ("mean: load", "mean: F", "variables.F: the variables depend on each other in a cycle"),
        ("limit: 1.4", "limit: R", "constants.limit: may use design parameters and constants only"),
        ("dist: normal", "dist: nromal", "variables.d.dist: unknown distribution 'nromal'; did you mean 'normal'?"),
        ("d, 0.3]", "d, 1.3]", "correlation: R and d cannot have correlation 1.3"),
        ("[R, d,", "[R, D,", "correlation.0: unknown variable 'D'; did you mean 'd'?"),
        ("limit: 1.4", "limit: 1.4, R: 2", "constants.R: is already a name under variables"),
        ("limit: 1.4", "limit: 1.4, limit: 2", "line 8: duplicate key 'limit'"),
        (
            "60e3]",
            "60e3]\n  other: [1, 2]",
            "design_points: columns must be of equal length, but load has 3, other has 2",
        ),
        ("50e3", "5O000", "design_points.load.1: should be a finite number, but is '5O000'"),
        ("series", "{ss_matrix: [[1, 2], [1, 3], [2, 4]]}", "system.ss_matrix: no path leads from node 1 to node 4"),
        ("series", "{k_out_of_n: 3}", "system.k_out_of_n: must lie between 1 and"),
        ("series", "{works_when: yielding & strech}", "system.works_when: unknown component 'strech'; did you mean"),
        ("series", "serial", "system: unknown system 'serial'; did you mean 'series'?"),
        ("series", "!!python/object/apply:os.mkdir [x]", "YAML tags"),
        ("define:", "define: [", "not valid YAML"),
    ],
)
def test_a_bad_study_is_one_message_and_writes_nothing(cli, old, new, message):
    Path("tie.yaml").write_text(TIE.replace(old, new))
    result = cli("run", "tie.yaml")
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert result.err.startswith("error: tie.yaml: ")
    assert message in result.err
    assert os.listdir() == ["tie.yaml"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "name a study file"),
        ("missing.yaml", "missing.yaml: cannot be read"),
        ("study=side_impcat", "did you mean 'side_impact'?"),
        ("study=tube method=montecarlo", "did you mean 'monte_carlo'?"),
        ("study=tube method.sample=5", "method.sample: unknown key 'sample'; did you mean 'samples'?"),
        ("study=tube method.samples=0", "method.samples: must be from 1"),
        ("study=tube method.samples=1.5", "method.samples: should be a valid integer"),
        ("study=tube sead=1", "did you mean 'seed'?"),
        ("study=tube seed=-1", "seed: should be greater than or equal to 0"),
        ("study=tube seed=1,2", "add -m"),
        ("study=tube store=all", "store: should be 'states'"),
        ("study=tube cluster=remote", "cluster.address: is missing"),
        ("study=tube study.constants.strenght=1", "did you mean 'strength'?"),
        ("-m study=tube study.variables.t.std=1e-5,-1", "variables.t.std: must not be negative"),
        ("-m study=tube cluster.workers=1,2", "share one cluster"),
    ],
)
def test_a_bad_command_is_one_message_and_writes_nothing(cli, words, message):
    result = cli("run", *words.split())
    assert (result.status, result.err.count("\n")) == (2, 1)
    assert message in result.err
    assert os.listdir() == []


def test_overrides_reach_any_key(cli):
    Path("config.yml").write_text(TIE)
    overrides = [
        "study.variables.R.std=40",
        "~study.variables.F.cov",
        "study.variables.F.std=8e3",
        "+study.constants.σ=2",
        "study.components.stretch.fails_when=max(stress, 0)^2 > (σ*150)^2",
        "study.correlation.0.2=-.1",
        "study.system.works_when=(yielding | stretch)",
        "study.design_points={grid: {load: [5e4, 6e4], beta: [1, 2, 3]}}",
    ]
    assert cli("run", "config.yml", *overrides, "method.samples=1e4", "output=é ${HOME}").status == 0
    config = yaml.safe_load(Path("é ${HOME}/resolved_config.yaml").read_text())["study"]
    assert config["variables"]["F"] == {"dist": "gumbel_max", "mean": "load", "std": 8000}
    assert (config["correlation"], config["system"]) == ([["R", "d", -0.1]], {"works_when": "(yielding | stretch)"})
    results = cimrel.open_results("é ${HOME}")
    assert results["load"].values.tolist() == [5e4] * 3 + [6e4] * 3
    assert results["beta_"].values.tolist() == [1, 2, 3] * 2


def test_a_sweep_shares_one_cluster_and_gives_each_job_a_folder(cli, monkeypatch):
    from cimrel.pipeline.clusters import connection, pool

    monkeypatch.setattr(pool, "_WAIT_SECONDS", 0)
    started, connect = [], connection.connect
    monkeypatch.setattr(connection, "connect", lambda *arguments: started.append(1) or connect(*arguments))
    words = "study=quadratic", "seed=1,2", "study.variables.X1.std=1,2", "method.chunk_size=2e5", "output=out"
    assert cli("run", "-m", *words).status == 0
    pf = {path.parent.name: cimrel.open_results(path).pf.item() for path in Path("out").glob("*/results.zarr")}
    assert (len(started), len(set(pf.values()))) == (1, 4)
    assert pf["seed=2,variables.X1.std=2"] > 5 * pf["seed=2,variables.X1.std=1"]


def test_a_small_job_loads_no_cluster_and_counts_as_a_cluster_does(run):
    Path("s.yaml").write_text(json.dumps(study("a + b > 2", "a > 2")))
    done = command("run", "s.yaml", "output=out", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "xarray" in loaded
    assert not loaded & {"distributed", "scipy.stats", "scipy.optimize", "matplotlib"}
    assert "monte_carlo: compiling the formulas" in loaded
    assert cimrel.open_results("out").failures == run("s.yaml", "store=samples").failures


def test_check_evaluates_the_mean_and_writes_nothing(cli):
    result = cli("check", "study=quadratic")
    assert (result.status, result.out.splitlines()[-1].split()) == (0, ["G", "-13", "safe"])
    assert os.listdir() == []


def test_show_prints_the_table_again(cli):
    assert cli("run", "study=math_mixed", "output=out").out == cli("show", "out").out
    assert cli("show", "elsewhere").status == 2


def test_help_and_version_import_nothing_heavy():
    for flag, expected in (("--help", "usage: cimrel"), ("--version", f"cimrel {cimrel.__version__}")):
        done = subprocess.run([sys.executable, "-X", "importtime", *COMMAND, flag], capture_output=True, text=True)
        assert done.stdout.startswith(expected)
        assert "numpy" not in done.stderr


def test_a_users_files_in_the_output_are_left_alone(cli):
    cli("run", "study=transformer", "output=out")
    own = [
        Path("out/notes.txt"),
        Path("out/config.yaml"),
        Path("out/results.zarr/notes.txt"),
        Path("theirs/results.zarr/x"),
    ]
    for path in own:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("mine")
    assert cli("run", "study=quadratic", "output=out").status == 0
    assert "was not written by cimrel" in cli("run", "study=quadratic", "output=theirs").err
    assert [path.read_text() for path in own] == ["mine"] * 4


def test_the_local_cluster_listens_on_loopback_only(client):
    listening = [c.laddr.ip for c in psutil.Process().net_connections() if c.status == "LISTEN"]
    assert set(listening) == {"127.0.0.1"}


def test_the_api_takes_every_kind_of_study(run):
    mapping = study("a > t", design_points={"t": np.array([1, 2]), "label": ["low", "high"]})
    Path("s.yaml").write_text(yaml.safe_dump(study("a > t", design_points={"t": [1, 2], "label": ["low", "high"]})))
    expected = run(mapping, "output=first")
    assert expected.label.values.tolist() == ["low", "high"]
    xr.testing.assert_identical(cimrel.open_results("first"), expected)
    for source in ("s.yaml", Path("s.yaml"), cimrel.Study(**yaml.safe_load(Path("s.yaml").read_text()))):
        xr.testing.assert_equal(run(source), expected)


def test_a_calling_hydra_application_keeps_its_state(run):
    with initialize(version_base=None):
        before = GlobalHydra.instance().hydra
        _composed.cache_clear()
        run("transformer")
        assert GlobalHydra.instance().hydra is before


@pytest.mark.parametrize("kind", ["formula", "python", "solver", "tube"])
def test_a_starter_study_runs_and_overwrites_nothing(cli, run, kind):
    next_command = cli("init", kind, "new").out.split("next: cimrel ")[1].split()
    assert cli(*next_command).status == 0
    assert run(next_command[1], "method=edr").pf.notnull().all()
    Path(next_command[1]).write_text("mine")
    assert (cli("init", kind, "new").status, Path(next_command[1]).read_text()) == (2, "mine")


def test_list_names_every_study_and_method(cli):
    names = {line.split()[0] for line in cli("list").out.splitlines()}
    assert names >= {
        *PAPERS,
        "welded_bracket",
        "monte_carlo",
        "form",
        "sorm",
        "edr",
        "metamodel",
        "kriging",
        "subset",
        "importance",
    }


@pytest.mark.parametrize("method", packaged("method"))
def test_a_methods_yaml_holds_its_defaults(method):
    (overrides,) = parse_jobs([f"method={method}"], multirun=False)
    options = compose_job("quadratic", overrides).options
    assert options == type(options)()
    assert yaml.safe_load(packaged("method")[method].read_text()).keys() == {"name", *vars(options)}


def test_a_resolved_configuration_runs_again(cli):
    first = cli("run", "study=math_mixed", "seed=4", "method.samples=999", "--output", "a")
    assert cli("run", "a/resolved_config.yaml", "output=b").out == first.out


def test_a_sweep_gives_each_method_its_own_options_and_a_later_run_is_the_one_shown(cli):
    assert cli("run", "-m", "study=quadratic", "method=monte_carlo,edr", "method.samples=999", "output=a").status == 0
    assert cimrel.open_results("a").calls.values.ravel().tolist() == [999, 5]
    latest = cli("run", "study=transformer", "output=a")
    shown = cli("show", "a")
    assert (shown.out, "earlier sweep" in shown.err) == (latest.out, True)


def test_a_component_that_the_system_leaves_out_is_a_warning(cli):
    result = cli("run", "study=two_events", "study.system={works_when: G1}")
    assert "series system of 1," in result.out
    assert "warning: the system does not depend on G2" in result.err


def test_every_packaged_study_is_whole_when_init_has_copied_it(cli):
    for name in packaged("study"):
        assert cli("init", name, name).status == 0
        assert compose_job(f"{name}/{name}.yaml", []).built.fingerprints == compose_job(name, []).built.fingerprints
