"""The CPU time that a user waits for: whole commands, beside the scripts that they replace."""

import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from measuring import command, print_table, process

import cimrel
from cimrel.pipeline.config.sources import read_study

_SCRIPTS = Path(__file__).parent
_PIPELINE = _SCRIPTS.parent / "tests/data/faults/pipeline.yaml"
_REPEATS = 3  # taken in turns; the least time counts

PARALLEL = {
    "index": {"year": 20},
    "time": "year",
    "variables": {f"R{i}": {"dist": "lognormal", "mean": 2.3, "cov": 0.1} for i in (1, 2)}
    | {f"S{i}": {"dist": "gumbel_max", "mean": 1, "cov": 0.2, "for": "year"} for i in (1, 2)},
    "components": {f"c{i}": {"fails_when": f"S{i} > R{i}"} for i in (1, 2)},
    "system": "parallel",
}


def cold_run(study: Any, *overrides: str) -> tuple[float, Any]:
    """Its CPU seconds, and its result."""
    with tempfile.TemporaryDirectory() as folder:
        if isinstance(study, dict):
            Path(folder, "study.yaml").write_text(json.dumps(study))
        file = f"{folder}/study.yaml" if isinstance(study, dict) else str(study)
        seconds = command("run", file, *overrides, f"output={folder}/out").cpu
        return seconds, cimrel.open_results(f"{folder}/out")


def against_scripts(tie: Any) -> None:
    cases = {
        "the README's tie; OpenTURNS": ("tie.py", tie),
        "40 defects over 10 years, `auto`; NumPy to the same 2%": ("pipeline.py", _PIPELINE, "method=auto"),
    }

    def rows() -> Iterator[list[str]]:
        for name, (script, *arguments) in cases.items():
            pairs = [
                (cold_run(*arguments), process(sys.executable, f"{_SCRIPTS}/by_hand/{script}")) for _ in range(_REPEATS)
            ]
            (_, result), theirs = pairs[0]
            errors = (result.pf_interval.diff("side") / 4).values.ravel()
            assert (np.abs(np.array(theirs.output.split(), dtype=float) - result.pf.values) < 6 * errors).all(), name
            ours, other = min(pair[0][0] for pair in pairs), min(pair[1].cpu for pair in pairs)
            yield [name, f"{ours:.1f}", f"{other:.1f}", f"{ours / other:.2f}"]

    print_table(["CPU seconds", "cimrel", "the script", "ratio"], rows())


def lives(mixed: Path | None) -> None:
    """`mixed` is a JSON list of studies, each under the key `study`."""

    def rows() -> Iterator[list[str]]:
        seconds, result = cold_run(PARALLEL, "method=importance", "method.target_cov=0.01")
        yield ["`importance` to 1%, two components in parallel over 20 years", f"{seconds:.1f}", result.status.item()]
        for method in ("auto", "form") if mixed else ():
            found = [cold_run(each["study"], f"method={method}") for each in json.loads(mixed.read_text())]
            times, are_ok = [each[0] for each in found], sum(each[1].status.item() == "ok" for each in found)
            spread = f"median {np.median(times):.1f}, worst {max(times):.1f}"
            yield [f"`{method}` on {len(found)} mixed studies", spread, f"{are_ok} ok"]

    print_table(["", "CPU seconds", "status"], rows())


def larger_pipelines() -> None:
    """The time with next to no samples, and what each sample adds."""
    study = read_study(str(_PIPELINE))[0]
    columns = dict(
        zip(
            ("depth", "length"),
            np.loadtxt(_PIPELINE.with_name("ili.csv"), delimiter=",", skiprows=1).T[1:],
            strict=True,
        )
    )

    def rows() -> Iterator[list[object]]:
        for defects, years in ((40, 10), (400, 10), (40, 100), (400, 100)):
            constants = {
                name: {"for": "defect", "values": np.resize(own, defects).tolist()} for name, own in columns.items()
            }
            sized = study | {"index": {"defect": defects, "year": years}, "constants": study["constants"] | constants}
            sized["define"] = study["define"] | {"d": f"d0 + v * year * {10 / years}"}
            samples = 4 * 10**9 // (defects * years)
            few, many = (cold_run(sized, f"method.samples={n}", "cluster.workers=1")[0] for n in (100, samples))
            yield [defects, years, f"{few:.1f}", f"{(many - few) / samples / defects / years * 1e9:.1f}"]

    print_table(["defects", "years", "CPU seconds for 100 samples", "ns for a further sample, defect and year"], rows())
