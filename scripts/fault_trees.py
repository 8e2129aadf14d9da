"""Run each fault tree of a folder as a whole command, and compare it with its published values.

    python scripts/fault_trees.py FOLDER [TREE ...]

The folder holds Open-PSA files, and `expected.json` with each one's `pf` and `cut_sets`, by the file's stem.
"""

import argparse
import json
import math
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

from measuring import print_table, process

import cimrel

_RUNS = 3  # of each tree; the quickest counts, since the machine may be shared
_PUBLISHED_DIGITS = 1e-5  # the published probabilities have six
# A refusal is a result too, so the command's message and exit status must not end the measuring.
_COMMAND = "import sys; from cimrel.pipeline.cli import main; sys.stderr = sys.stdout; main(sys.argv[1:])"


def row(path: Path, expected: Mapping[str, float]) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        study, output = Path(folder, "tree.yaml"), Path(folder, "out")
        study.write_text(json.dumps({"system": {"file": str(path.absolute())}}))
        words = sys.executable, "-c", _COMMAND, "run", str(study), f"output={output}"
        used = min((process(*words) for _ in range(_RUNS)), key=lambda each: each.cpu)
        cost = [f"{used.cpu:.1f}", f"{used.megabytes:,.0f}"]
        if not output.exists():
            return [path.stem, "", "", "", f"refused: {used.output.strip().rpartition(': ')[2]}", *cost]
        found = cimrel.open_results(output)
    pf, cut_sets = found["pf"].item(), found["cut_sets"].item()
    checks = {
        "pf": math.isclose(pf, expected.get("pf", 0), rel_tol=_PUBLISHED_DIGITS),
        "cut_sets": cut_sets == expected.get("cut_sets"),
    }
    words = ", ".join(f"{name} {'agrees' if checks[name] else 'DIFFERS'}" for name in expected)
    return [path.stem, str(found.sizes["component"]), f"{pf:.6g}", f"{cut_sets:,}", words, *cost]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("trees", nargs="*")
    arguments = parser.parse_args()
    expected = json.loads((arguments.folder / "expected.json").read_text())
    paths = [path for path in sorted(arguments.folder.glob("*.xml")) if path.stem in (arguments.trees or [path.stem])]
    titles = ("tree", "basic events", "pf", "minimal cut sets", "published", "CPU seconds", "MB")
    print_table(titles, (row(path, expected.get(path.stem, {})) for path in paths))


if __name__ == "__main__":
    main()
