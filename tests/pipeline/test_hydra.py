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


X = "variables: {x: {dist: normal, mean: 0, std: 1}}"
G = "components: {g: {fails_when: x > 3}}"


def mistake(cli, group, base, ours, *words):
    """The error of a check with `ours`, which extends `base`."""
    write(f"{group}/base.yaml", base)
    write(f"{group}/ours.yaml", f"defaults: [base]\n{ours}")
    study = [] if group == "study" else ["study=tube"]
    done = cli("check", *study, f"{group}=ours", *words, "--config-dir=conf")
    assert done.status == 2, done.out
    return done.err


@pytest.mark.parametrize(
    ("group", "base", "ours", "override", "expected"),
    [
        ("cluster", "name: slurm", "qeue: a", "cluster.idle=5", "ours.yaml: cluster.qeue: unknown key"),
        ("cluster", "name: slurm\nqeue: a", "idle: 3", "cluster.idle=5", "base.yaml: cluster.qeue: unknown key"),
        ("cluster", "name: slurm\nwalltime: long", "idle: 3", "seed=1", "base.yaml: cluster.walltime: should"),
        ("cluster", "name: slurm\nmemory: lots", "memory: more", "seed=1", "ours.yaml: cluster.memory: should"),
        ("cluster", "name: slurm\nprologue: [[a]]", "idle: 3", "seed=1", "base.yaml: cluster.prologue.0: should"),
        ("cluster", "name: slurm\nmin_jobs: 5", "max_jobs: 2", "seed=1", "ours.yaml: cluster.min_jobs: must"),
        ("cluster", "name: remote\ntimeout: -1", "", "cluster.address=tcp://a:1", "base.yaml: cluster.timeout"),
        ("cluster", "defaults: [_self_, slurm]\nqeue: a", "", "seed=1", "base.yaml: cluster.qeue"),
        ("method", "name: monte_carlo\nsampels: 5", "samples: 7", "seed=1", "base.yaml: method.sampels: unknown"),
        ("method", "name: monte_carlo\nsamples: 5", "samples: -7", "seed=1", "ours.yaml: method.samples"),
        ("method", "name: form", "name: from", "seed=1", "ours.yaml: method: unknown method 'from'"),
        ("study", f"{X}\ntarjet: 1", G, "study.name=a", "base.yaml: tarjet: unknown key"),
        ("study", X, f"{G}\ntarjet: 1", "study.name=a", "ours.yaml: tarjet: unknown key"),
        ("study", X, "", "study.name=a", "ours.yaml: components: is missing"),
    ],
)
@pytest.mark.parametrize("flags", [[], ["--cfg=job"]])
def test_a_mistake_names_the_file_that_made_it(cli, group, base, ours, override, expected, flags):
    assert f"conf/{group}/{expected}" in mistake(cli, group, base, ours, override, *flags)


@pytest.mark.parametrize(
    ("base", "ours", "file"),
    [
        (G.replace("x >", "y >"), X, "base"),
        (X.replace("std: 1", "std: -1"), G, "base"),
        (X.replace(", std: 1", ""), G, "base"),
        (X.replace("std: 1", "std: -1") + f"\n{G}", "variables: {x: {mean: 2}}", "base"),
        (f"{X}\n{G}", "variables: {x: {std: -1}}", "ours"),
    ],
)
def test_a_mistake_in_what_a_study_means_names_its_file_too(cli, base, ours, file):
    assert f"conf/study/{file}.yaml: " in mistake(cli, "study", base, ours)


@pytest.mark.parametrize(
    ("group", "base", "override", "expected"),
    [
        ("cluster", "name: slurm", "cluster.qeue=a", "cluster.qeue: unknown key"),
        ("cluster", "name: slurm\nmemory: lots", "cluster.memory=more", "cluster.memory: should"),
        ("cluster", "name: slurm\nmin_jobs: 5", "cluster.max_jobs=2", "cluster.min_jobs: must"),
        ("cluster", "name: slurm\nmemory: 1GB", "~cluster.memory", "cluster.memory: is missing"),
        ("cluster", "name: slurm\nprologue: [a]", "cluster.prologue.0=[b]", "cluster.prologue.0: should"),
        ("method", "name: monte_carlo\nsamples: 5", "method.samples=-1", "method.samples"),
        ("method", "name: monte_carlo", "seed=-1", "seed"),
        ("study", f"{X}\n{G}", "study.variables.x.std=-1", "study.variables.x"),
        ("study", f"{X}\n{G}", "study.variables.y.std=1", "study.variables.y.std: unknown key"),
        ("study", f"{X}\n{G}", "study.tarjet=1", "study.tarjet: unknown key"),
    ],
)
def test_an_overrides_mistake_names_no_file(cli, group, base, override, expected):
    error = mistake(cli, group, base, "", override)
    assert (expected in error, ".yaml" in error) == (True, False), error


def test_a_value_that_a_later_file_replaces_is_no_mistake(cli):
    write("cluster/base.yaml", "name: slurm\nwalltime: ask us")
    write("cluster/ours.yaml", "defaults: [base]\nwalltime: 02:00:00")
    assert cli("check", "study=tube", "cluster=ours", "--config-dir=conf").status == 0
