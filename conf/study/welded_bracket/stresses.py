"""Read the stresses at the hot spots from CalculiX's .frd file."""

from pathlib import Path

# At 100, 200, 300 and 400 mm from the wall.
NODES = {f"{edge}{k}": 40 * k + row for edge, row in (("top", 5), ("bottom", 1)) for k in (1, 2, 3, 4)}


def edge_stresses(frd: Path) -> dict[str, float]:
    """A free edge carries stress only along itself, so that stress is the sum of SXX and SYY."""
    block = frd.read_text().split(" -4  STRESS")[1].split("\n -3")[0]
    # The columns are fixed, and negative numbers touch their neighbours.
    rows = {int(line[3:13]): line for line in block.splitlines() if line.startswith(" -1")}
    return {name: float(rows[node][13:25]) + float(rows[node][25:37]) for name, node in NODES.items()}
