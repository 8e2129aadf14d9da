"""Every example in the README and the manual runs, and prints what it is shown to print."""

import re
import shlex
from pathlib import Path

import pytest
from support import needs, problem_of

import cimrel
from cimrel.reliability.inputs.families import FAMILIES
from cimrel.reliability.methods.protocol import Model

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


def succeeds(cli, command):
    if "welded_bracket" in command:
        needs("ccx")
    result = cli(*shlex.split(command))
    assert result.status == 0, result.err
    return result.out


def run_examples(page, cli):
    names = {"__name__": "__main__"}
    for kind, title, text in BLOCK.findall(page.read_text()):
        if title:
            Path(title).write_text(text)
        elif kind == "python":
            exec(text, names)
        elif kind == "console":
            for command, shown in re.findall(r"^\$ cimrel (.*)\n((?:[^$\n].*\n|\n)*)", text, re.MULTILINE):
                assert succeeds(cli, command).startswith(shown), command
        else:  # these need a cluster of the reader's, so they are only validated
            assert kind in ("sh", "text", "yaml")
            for command in re.findall(r"^cimrel run (.*)", text, re.MULTILINE):
                succeeds(cli, f"check {command}")
    return names


@pytest.mark.parametrize("page", [page for page in PAGES if "$ cimrel" in page.read_text()], ids=lambda page: page.name)
@pytest.mark.slow
def test_examples(page, cli):
    run_examples(page, cli)


def test_the_example_method_works(cli):
    names, problem = run_examples(ROOT / "docs/architecture.md", cli), problem_of("quadratic")
    found = names["estimate"](Model(problem, 0, problem.evaluate_formulas), names["Options"](100_000), 0)
    assert (found.pf, found.calls) == (pytest.approx(0.01062, rel=0.1), 100_000)


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists()
            assert not anchor or f"# {anchor.replace('-', ' ')}\n" in path.read_text().lower().replace("`", "")


def test_the_public_names_are_the_documented_ones():
    page = (ROOT / "docs/python.md").read_text()
    assert set(re.findall(r"`(\w+)\(", page)) | set(re.findall(r"\| `(\w+Error)`", page)) == set(cimrel.__all__)
    assert all(callable(getattr(cimrel, name)) for name in cimrel.__all__)


def test_the_manuals_table_of_distributions_is_that_of_the_code():
    rows = [f"| `{family}` | {'; or '.join(f'`{form}`' for form in forms)} |" for family, forms in FAMILIES.items()]
    assert "\n".join(rows) in (ROOT / "docs/study.md").read_text(), "\n".join(rows)
