"""Measure `method=auto` on the studies with readings in `tests/data/measured`."""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from measuring import fresh_run, print_table, timed
from solver_runs import meets

STUDIES = Path(__file__).parents[1] / "tests/data/measured"


def rows(seeds: int) -> Iterator[list[object]]:
    for name, expected in json.loads((STUDIES / "expected.json").read_text()).items():
        words = STUDIES / f"{name}.yaml", "method=auto", "cluster.processes=false"
        runs, pf = [timed(fresh_run, *words, f"seed={seed}") for seed in range(seeds)], expected["pf"]
        found = [each.result.isel(design=0) for each in runs]
        yield [
            f"`{name}`",
            sum(each.status.item() == "ok" for each in found),
            f"{np.max([abs(each.pf.item() / pf - 1) for each in found]):.1%}",
            sum(meets(each.pf_interval.values, pf, expected.get("cov", 0) * pf) for each in found),
            f"{max(each.calls.item() for each in found):,}",
            f"{max(each.cpu for each in runs):.1f}",
        ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    print_table(
        ["", "`ok`", "worst error", "covered", "most calls", "most CPU seconds"], rows(parser.parse_args().seeds)
    )
