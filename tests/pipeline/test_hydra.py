"""What users of Hydra expect: `--cfg job`, and their own group files."""

from pathlib import Path

import pytest
import yaml
from support import command

import cimrel

OURS = """\
defaults:
  - slurm
  - _self_
queue: short
walltime: 12:00:00
prologue: ["cd ${SCRATCH:-/tmp}", "echo ${oc.env:HOME}"]
"""


def write(name, text):
    Path("conf", name).parent.mkdir(parents=True, exist_ok=True)
    Path("conf", name).write_text(text)


def test_an_own_cluster_extends_slurm_and_its_text_stays_text():
    write("cluster/ours.yaml", OURS)
    done = command("run", "study=tube", "cluster=ours", "cluster.max_jobs=3", "--config-dir", "conf", "--cfg", "job")
    cluster = yaml.safe_load(done.stdout)["cluster"]
    expected = {"name": "slurm", "queue": "short", "walltime": "12:00:00", "max_jobs": 3, "memory": "4GB"}
    assert cluster.items() >= expected.items()
    assert cluster["prologue"] == ["cd ${SCRATCH:-/tmp}", "echo ${oc.env:HOME}"]
    assert [path.name for path in Path().iterdir()] == ["conf"]


def test_the_printed_configuration_runs_as_a_study(cli):
    Path("again.yaml").write_text(cli("run", "study=tube", "method.samples=2e3", "seed=4", "-c", "job").out)
    assert cli("run", "again.yaml").out == cli("run", "study=tube", "method.samples=2e3", "seed=4").out


def test_a_sweep_prints_each_job_and_a_package_its_section(cli):
    text = cli("run", "-m", "study=tube", "method=form,edr", "--cfg", "job", "-p", "method").out
    assert [each["name"] for each in yaml.safe_load_all(text)] == ["form", "edr"]
    assert yaml.safe_load(cli("optimize", "study=cantilever", "--cfg", "job").out)["method"]["name"] == "auto"


@pytest.mark.parametrize(
    ("defaults", "samples"),
    [("[monte_carlo]", 5000), ("[_self_, /method/monte_carlo@_here_]", 10**6), ("[base]", 5000)],
)
def test_the_order_of_a_defaults_list_decides(defaults, samples):
    write("method/base.yaml", "name: monte_carlo\nsamples: 7")
    write("method/quick.yaml", f"defaults: {defaults}\nsamples: 5000")
    write("study/mine.yaml", "defaults: [tube]\ntarget: {beta: 1}")
    results = cimrel.run("mine", ["method=quick"], config_dir="conf")
    assert (results.calls.item(), results.study, "verdict" in results) == (samples, "mine", True)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("ours", "defaults: [slrum]", "ours.yaml: defaults: unknown cluster 'slrum'; did you mean 'slurm'?"),
        ("ours", "defaults: [ours]", "circle"),
        ("ours", "queue: short", "defaults: is missing"),
        ("ours", "defaults: [slurm]\nqeue: a", "did you mean 'queue'?"),
        ("ours", "defaults: [{method: form}]", "another option of the group cluster"),
        ("ours", "# @package _global_\ncluster: {}", "@package"),
        ("slurm", "defaults: [slurm]", "has the name of a packaged cluster"),
    ],
)
def test_a_faulty_group_file_gets_one_clear_error(cli, name, text, cause):
    write(f"cluster/{name}.yaml", text)
    done = cli("check", "study=tube", f"cluster={name}", "--config-dir=conf")
    assert (done.status, cause in done.err) == (2, True), done.err
