"""Models that are run by hand, from a table of requests."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import lines, normal, study

import cimrel

WORDS = ("run", "s.yaml", "output=out")
REQUESTS = Path("out/requests.csv")


def by_hand(**keys):
    model = {"manual": True, "inputs": ["a", "b"], "outputs": ["y"], "known_runs": "done.csv"}
    variables = {"a": normal(100, 20), "b": normal(0.002, 0.0001)}
    Path("s.yaml").write_text(json.dumps(study("y > 1.5", variables=variables, models={"fe": model | keys})))


def respond(a, b):
    """It passes 1.5 where the two standard scores add up to 4."""
    return 1.5 * np.exp(((a - 100) / 20 + (b - 0.002) / 0.0001 - 4) / 8)


def fill_in(target="done.csv", respond=respond):
    """As a spreadsheet saves it: with three digits, semicolons and decimal commas."""
    rows = [(row["run_id"], float(row["a"]), float(row["b"])) for row in csv.DictReader(lines(REQUESTS))]
    text = "".join(f"{name};{a:.3g};{b:.2E};{respond(a, b):.6}\n" for name, a, b in rows)
    Path(target).write_text("run_id;a;b;y\n" + text.replace(".", ","))
    return len(rows)


@pytest.mark.parametrize("target", ["done.csv", "out/requests.csv"])
def test_kriging_takes_few_rounds(cli, target):
    by_hand(known_runs=target)
    rounds = []
    while (done := cli(*WORDS, "method=kriging")).status == 3:
        assert "by hand" in done.err
        rounds.append(fill_in(target))
    found = cimrel.open_results("out")
    assert (len(rounds) <= 5, found.calls, found.status) == (True, sum(rounds), "ok")
    assert (sum(rounds) <= 40, found.pf.item()) == (True, pytest.approx(stats.norm.sf(8**0.5), rel=0.04))
    assert len(cli("show", "out", "--runs").out.splitlines()) == 1 + sum(rounds)
    assert cli(*WORDS, "method=kriging", "study.components.g1.fails_when=y > 1.52").status == 0


def test_rows_left_blank_are_asked_for_again_and_a_correction_counts(cli):
    by_hand()
    words = (*WORDS, "method.samples=5")
    assert (cli("check", "s.yaml").status, cli(*words).status, fill_in(respond=lambda a, b: 0.5)) == (0, 3, 5)
    table = lines("done.csv")
    Path("done.csv").write_text("\n".join([*table[:-1], table[-1].removesuffix("0,5")]))
    assert (cli(*words).status, len(lines(REQUESTS)), cimrel.open_results("out").calls) == (3, 2, 4)
    for word, pf, failed in (("0,5", 0, 0), ("Collapsed", 0.2, 0), ("failed", 0, 1)):
        Path("done.csv").write_text("\n".join([table[0], table[1].replace(";0,5", f";{word}"), *table[2:]]))
        assert (cli(*words).status, REQUESTS.exists()) == (0, False)
        assert (cimrel.open_results("out").pf, cimrel.open_results("out").failed_calls) == (pf, failed)


def test_entries_in_a_file_that_was_never_listed_are_kept(cli):
    by_hand()
    cli(*WORDS, "method=edr"), fill_in(REQUESTS)
    filled = REQUESTS.read_text()
    assert "is now out/requests.1.csv" in cli(*WORDS, "method=edr").err
    assert Path("out/requests.1.csv").read_text() == filled


@pytest.mark.parametrize("typed", [112, 200])
def test_a_row_whose_inputs_are_not_those_of_its_id_is_refused(cli, typed):
    by_hand()
    cli(*WORDS, "method=edr"), fill_in()
    Path("done.csv").write_text(Path("done.csv").read_text().replace(";100;", f";{typed};", 1))
    refusal = cli(*WORDS, "method=edr")
    assert (refusal.status, f"a is {typed}, but run-" in refusal.err) == (2, True)


def test_python_gets_an_error_of_its_own_and_a_million_requests_are_refused(run):
    by_hand()
    with pytest.raises(cimrel.RunsRequestedError, match="needs 5 run"):
        run("s.yaml", "method=edr")
    with pytest.raises(cimrel.InputError, match="method=kriging"):
        run("s.yaml")


def test_responses_go_on_from_the_rounds_of_pf(cli):
    by_hand()
    rows, rounds = list[str](), 0
    while cli(*WORDS, "method=kriging", "study.responses=[y]").status == 3:
        rounds += bool(fill_in("round.csv"))
        header, *new = lines("round.csv")
        Path("done.csv").write_text("\n".join([header, *(rows := rows + new)]))
    found, true = cimrel.open_results("out"), stats.lognorm(2**0.5 / 8, scale=1.5 * np.exp(-0.5))
    assert (found.status, found.calls, rounds <= 7) == ("ok", len(rows), True)
    np.testing.assert_allclose(found.response_quantile[0, 0], true.ppf(found["quantile"]), rtol=0.01)
