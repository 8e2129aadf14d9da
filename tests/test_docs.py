"""Every example in the README and the manual runs, and prints what it is shown to print."""

import json
import re
import runpy
import shlex
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from servers import dask_program, worker
from support import DATA, command, free_port, needs, problem_of, study

import cimrel
from cimrel.reliability.inputs.families import FAMILIES
from cimrel.reliability.methods.catalogue import Method
from cimrel.reliability.methods.protocol import Model

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NO_MARKS = str.maketrans("", "", "`,")  # as a heading is in its anchor
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


def printed_by(cli, line):
    """The command's exit status must be 0, or what a comment beside it says."""
    if re.search("(welded|corroding)_bracket|slab", line):
        needs("ccx")
    result, stated = cli(*shlex.split(line, comments=True)), re.search(r"# exits with (\d)", line)
    assert result.status == int(stated[1] if stated else 0), result.err
    return result.out


def run_examples(page, cli):
    """All but the `sh` blocks, which need a cluster or an installation."""
    names = {"__name__": "__main__"}
    for kind, title, text in BLOCK.findall(page.read_text()):
        if title:
            Path(title).parent.mkdir(parents=True, exist_ok=True)
            Path(title).write_text(text)
        elif kind == "python":
            exec(text, names)
        elif kind == "console":
            for line, shown in re.findall(r"^\$ cimrel (.*)\n((?:[^$\n].*\n|\n)*)", text, re.MULTILINE):
                assert printed_by(cli, line).startswith(shown), line
        else:
            assert kind in ("sh", "text", "yaml")
    return names


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if "$ cimrel" in page.read_text() and page.stem not in ("recipes", "clusters")],
    ids=lambda page: page.name,
)
@pytest.mark.slow
def test_examples(page, cli):
    run_examples(page, cli)


@pytest.mark.slow
def test_the_examples_on_clusters(cli, slurm):
    """Those in the README's `sh` blocks are run by `.ci/run`."""
    assert [page.stem for page in PAGES if "```sh" in page.read_text()] == ["README", "clusters"]
    page, port = ROOT / "docs/clusters.md", str(free_port())
    run_examples(page, cli)
    needs("ccx")
    with dask_program("scheduler", "scheduler", "--port", port), worker("worker", f"tcp://127.0.0.1:{port}"):
        for number, line in enumerate(re.findall(r"^cimrel (run .*)", page.read_text(), re.MULTILINE)):
            own = ["cluster.timeout=60"] if "remote" in line else ["cluster.interface=lo", "cluster.max_jobs=2"]
            done = command(*shlex.split(line.replace("8786", port)), *own, f"output=out{number}")
            assert done.returncode == 0, done.stderr


def crack_by_time():
    """By quadrature over the first size and the growth, whose logarithm is the sum of two terms."""
    scores = np.linspace(-6.5, 6.5, 1301)
    logs = np.log(0.75e6) - 35.2 + 0.5 * scores + 3.5 * np.log((70 + 10 * scores[:, None]) * np.pi**0.5)
    chances, edges = np.histogram(logs, np.linspace(-10, -1, 3001), weights=np.outer(*[stats.norm.pdf(scores)] * 2))
    growth, first = np.exp((edges[1:] + edges[:-1]) / 2)[:, None], np.linspace(0.01, 6, 600)
    size = [np.maximum(first**-0.75 - growth * year, 1e-9) ** (-4 / 3) for year in (5, 10)]
    weights = chances[:, None] * np.exp(-first) * stats.norm.pdf(2.6, size[0], 0.5) * stats.norm.pdf(3, size[1], 0.5)
    return np.array([weights[first**-0.75 - growth * year < 20**-0.75].sum() for year in range(1, 31)]) / weights.sum()


def evidence_recipes():
    """By quadrature. In the load test, log t has a normal posterior."""
    scores = np.linspace(-8, 8, 1601)
    density, spread = stats.norm.pdf(scores) * 0.01, np.log(1.16) ** 0.5
    rate = 0.04 * np.exp(spread * scores - spread**2 / 2)
    decay = 1 + np.exp(10 * rate) / 2  # of the first size's density, times the probability of finding nothing
    inspected = density @ (np.exp(-decay * 20 * np.exp(-30 * rate)) / decay) / (density @ (1 / decay))
    prior, error, of_fy = np.log([1.01, 1.0009, 1.0049])
    variance = 1 / (1 / prior + 2 / error)
    log_t = variance * ((np.log(10) - prior / 2) / prior + np.log(1200**2 / 128 / 131) / error)
    loads = np.exp(np.log(350 / 40) - of_fy / 2 + log_t + (variance + of_fy) ** 0.5 * scores)
    scale = 7.5 * 6**0.5 / np.pi
    tested = density @ stats.gumbel_r(50 - np.euler_gamma * scale, scale).sf(loads)
    return {"crack": crack_by_time()[-1], "inspected": inspected, "load_test": tested}


def plate_recipes():
    """By plain samples of the plate, with the wind and the yearly loads integrated exactly."""
    rng, size = np.random.default_rng(0), 400_000
    t, rate, fy = (
        mean * rng.lognormal(-np.log1p(cov**2) / 2, np.log1p(cov**2) ** 0.5, size)
        for mean, cov in ((10, 0.03), (0.02, 0.3), (350, 0.07))
    )
    left, live = fy * t / 40 - rng.normal(20, 2, size), rng.normal(30, 8, size)
    cases = np.where(live > left, 1, stats.norm.sf(left - 0.6 * live, 14, 7))
    scale = 0.15 * 35 * 6**0.5 / np.pi
    yearly = stats.gumbel_r(35 - np.euler_gamma * scale, scale)
    worn = -np.expm1(sum(yearly.logcdf(fy * (t - rate * year) / 40) for year in range(1, 51)))
    return {"cases": cases.mean(), "worn": worn[40 * 78 / t < fy].mean()}


@pytest.mark.slow
def test_the_recipes_give_the_right_answers(cli):
    run_examples(ROOT / "docs/recipes.md", cli)
    found = {path.name: cimrel.open_results(path) for path in Path("runs").iterdir() if path.name != "existing"}
    known = json.loads((DATA / "field/expected.json").read_text())
    bracket = stats.norm.sf(np.log(100 / 60 * np.sqrt(1.04 / 1.01)) / np.sqrt(np.log(1.04 * 1.01)))
    expected = {
        "check": known["characteristic_values"]["pf"][1::2],
        "life": known["fifty_years"]["pf"],
        "proof": known["proof_load"]["pf"],
        **evidence_recipes(),
        "quake": known["hazard_curve"]["pf"],
        "tree": 2e-6 + 5e-4 * (5e-4 + bracket),
        "curve": stats.norm.cdf(np.log(np.array([0.3, 0.6, 0.9, 1.5]) / 0.9) / 0.45),
    }
    for name, pf in expected.items():
        np.testing.assert_allclose(found[name].pf, pf, rtol=0.07, err_msg=name)
    assert found["check"].verdict.values.tolist() == ["fails", "meets"]
    assert found["best"].objective.item() == pytest.approx(known["characteristic_values"]["A_for_beta_3.8"], rel=0.005)
    for name, pf in plate_recipes().items():
        assert (found[name].pf.item(), found[name].calls < 40) == (pytest.approx(pf, rel=0.05), True)
    assert found["crack"].service_life == np.argmax(np.diff(crack_by_time(), prepend=0) > stats.norm.sf(3.7)) == 15
    assert found["ageing"].pf > found["life"].pf
    assert Path("runs/existing/requests.csv").exists()


def test_the_example_method_works(cli, monkeypatch):
    module = SimpleNamespace(**run_examples(ROOT / "docs/architecture.md", cli))
    monkeypatch.setitem(sys.modules, "cimrel.reliability.methods.example", module)
    problem = problem_of(study("a + t > 4", index={"t": 2}, time="t", given=["a > 0"]))
    (found,) = Method("example").estimate(problem, problem.evaluate_formulas, module.Options(100_000), 0)
    assert found.extras["pf_by_time"].values == pytest.approx([2 * 0.0013499, 2 * 0.0227501], rel=0.1)
    assert (found.extras["influence"].values.tolist(), found.calls) == ([1, 0], 100_000)


def test_the_example_method_of_version_0_2_0_works_unchanged(monkeypatch):
    module, problem = SimpleNamespace(**runpy.run_path(str(DATA / "method_of_0_2_0.py"))), problem_of("quadratic")
    found = module.estimate(Model(problem, 0, problem.evaluate_formulas), module.Options(100_000), 0)
    assert (found.pf, found.calls) == (pytest.approx(0.01062, rel=0.1), 100_000)
    monkeypatch.setitem(sys.modules, "cimrel.reliability.methods.example", module)
    problem = problem_of(study("a + t > 4", index={"t": 2}, time="t", given=["a > 0"]))
    (found,) = Method("example").estimate(problem, problem.evaluate_formulas, module.Options(100_000), 0)
    assert found.pf == pytest.approx(2 * 0.0227501, rel=0.1)
    assert found.extras["pf_by_time_interval"].values[0] == pytest.approx([0, found.interval[1]])


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists()
            assert not anchor or f"# {anchor.replace('-', ' ')}\n" in path.read_text().lower().translate(NO_MARKS)


def test_the_public_names_are_the_documented_ones():
    page = (ROOT / "docs/python.md").read_text()
    assert set(re.findall(r"`(\w+)\(", page)) | set(re.findall(r"\| `(\w+Error)`", page)) == set(cimrel.__all__)
    assert all(callable(getattr(cimrel, name)) for name in cimrel.__all__)


def test_the_manuals_table_of_distributions_is_that_of_the_code():
    rows = [f"| `{family}` | {'; or '.join(f'`{form}`' for form in forms)} |" for family, forms in FAMILIES.items()]
    assert "\n".join(rows) in (ROOT / "docs/variables.md").read_text(), "\n".join(rows)
