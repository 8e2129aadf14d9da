"""Draw a system: a tree of its gates, or its network. Components are shaded by their failure probability."""

import json
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from cimrel.pipeline.building.systems import edges
from cimrel.pipeline.report.drawing import DARK_GREY, GREY, axis, label
from cimrel.pipeline.report.folding import MOST_ROWS, Branch, folded
from cimrel.pipeline.report.plots import one_design
from cimrel.pipeline.report.precision import component_texts
from cimrel.pipeline.schema.study import SystemSpec
from cimrel.reliability.system.logic import Gate, parse_gate, parse_gates
from cimrel.reliability.system.network import Edge

# What can still be read on one page.
_CHARACTERS = 120  # in a line
_WIDEST_LEVEL = 33  # characters, which hold a whole label
_MOST_EDGES = 300  # of a network
_MOST_LABELS = 70  # on those edges


def plot_system(results: xr.Dataset, ax: Axes | None = None, design: int | None = None) -> Axes:
    """The system's structure. A large tree is folded, and the parts that matter most are drawn."""
    ax, one = axis(ax), one_design(results, design)
    names, pf, spec = one["component"].values.tolist(), one["component_pf"].values, _spec(one)[0]
    if spec.ss_matrix:
        _network(ax, edges(spec, names), spec.directed, names, pf)
    else:
        _Tree(ax, _folded_tree(one), names, pf, component_texts(one)).draw()
        ax.set_title(f"the system {'fails' if spec.fails_when else 'works'} when", fontsize="medium", loc="left")
    ax.set_axis_off()
    return ax


def rows_of_system(one: xr.Dataset) -> int:
    """The lines of text that its plot needs."""
    return min(one.sizes["component"], MOST_ROWS) if _spec(one)[0].ss_matrix else _folded_tree(one).rows


def _spec(one: xr.Dataset) -> tuple[SystemSpec, dict[str, str]]:
    """And the study's gates."""
    study = json.loads(one.attrs["config"])["study"]
    system = study.get("system", "series")
    if isinstance(system, str):
        system = {"k_out_of_n": one.sizes["component"] if system == "series" else 1}
    return SystemSpec(**system), study.get("gates", {})


def _folded_tree(one: xr.Dataset) -> Branch:
    (spec, gates), names = _spec(one), one["component"].values.tolist()
    if spec.k_out_of_n:
        tree = Gate(spec.k_out_of_n, tuple(range(len(names))))
    else:
        tree = parse_gate(spec.works_when or spec.fails_when or "", names, parse_gates(gates, names))
    has_shares = "fussell_vesely" in one.data_vars and one["fussell_vesely"].count()
    return folded(tree, one["fussell_vesely" if has_shares else "component_pf"].values)


def _box(pf: Any, index: int | None = None) -> dict[str, Any]:
    share = np.nan_to_num(pf[index] / (np.fmax.reduce(pf) or 1)) if index is not None else None
    return {
        "boxstyle": "round,pad=0.25",
        "edgecolor": GREY,
        "facecolor": "#eef2f6" if share is None else colormaps["Oranges"](0.55 * share),
    }


class _Tree:
    """A level is one unit wide, and a row one unit high."""

    def __init__(self, ax: Axes, root: Branch, names: Sequence[str], pf: Any, texts: Sequence[str]) -> None:
        self.ax, self.root, self.names, self.pf, self.texts, self.rows = ax, root, names, pf, texts, 0
        ends = [branch for branch in root.branches() if not branch.inputs]
        self.level_width = min(
            _WIDEST_LEVEL, *((_CHARACTERS - len(self._text(end))) / (end.level + 0.2) for end in ends)
        )
        """In characters."""

    def draw(self) -> None:
        self._branch(self.root)
        self.ax.set(xlim=(-0.5, _CHARACTERS / self.level_width - 0.5), ylim=(max(self.rows, 2) - 0.3, -0.7))

    def _branch(self, branch: Branch) -> float:
        """Returns the row that it stands at."""
        item, level = branch.item, branch.level
        if not (isinstance(item, Gate) and branch.inputs):
            return self._row(level, self._text(branch), None if isinstance(item, Gate) else item)
        rows = [self._branch(each) for each in branch.inputs]
        rows += [self._row(level + 1, f"and {branch.left_out:,} more")] if branch.left_out else []
        middle = (rows[0] + rows[-1]) / 2
        for row in rows:
            self.ax.plot(
                [level, level + 0.5, level + 0.5, level + 1], [middle, middle, row, row], color=GREY, linewidth=1
            )
        lines = [
            label(item.name, int(0.85 * self.level_width)),
            _gate_text(item) * (len(item.inputs) > 1 or not item.name),
        ]
        text = "\n".join(filter(None, lines))
        self.ax.text(level, middle, text, ha="center", va="center", fontsize="small", bbox=_box(self.pf))
        return middle

    def _text(self, end: Branch) -> str:
        if not isinstance(item := end.item, Gate):
            return f"{label(self.names[item])}: {self.texts[item]}"
        text = "opened elsewhere" if end.is_repeated and item.inputs else _gate_text(item)
        return f"{label(item.name)}: {text}" if item.name else text

    def _row(self, level: int, text: str, component: int | None = None) -> int:
        self.ax.text(level - 0.3, self.rows, text, va="center", fontsize="small", bbox=_box(self.pf, component))
        self.rows += 1
        return self.rows - 1


def _gate_text(gate: Gate) -> str:
    if not (size := len(gate.inputs)):
        return "false" if gate.k else "true"
    return f"all of {size}" if gate.k == size else f"any of {size}" if gate.k == 1 else f"at least {gate.k} of {size}"


def _network(ax: Axes, columns: Sequence[Edge], directed: bool, names: Sequence[str], pf: Any) -> None:
    if len(columns) > _MOST_EDGES:
        ax.text(0.5, 0.5, f"a network of {len(columns):,} edges, too many to draw", ha="center")
        return
    places, seen = _layers(columns), defaultdict[frozenset[int], int](int)
    for component, start, end in columns:
        (x0, y0), (x1, y1), earlier = places[start], places[end], seen[frozenset((start, end))]
        seen[frozenset((start, end))] += 1
        # Edges that share both ends, or pass over a layer, bow out so that all can be seen.
        crowded = abs(x1 - x0) != 1 or sum({e.start, e.end} == {start, end} for e in columns) > 1
        bow = (earlier // 2 + 1) * (-1) ** earlier * 0.3 if crowded else 0.0
        controls = np.array(
            [[x0, y0], [(x0 + x1) / 2 + 2 * bow * (x0 == x1), (y0 + y1) / 2 + 2 * bow * (x0 != x1)], [x1, y1]]
        )
        curve = np.array([[(1 - t) ** 2, 2 * t * (1 - t), t**2] for t in np.linspace(0, 1, 21)]) @ controls
        ax.plot(*curve.T, color=GREY, linewidth=1.2)
        if directed:
            ax.add_patch(FancyArrowPatch(curve[15], curve[17], arrowstyle="-|>", mutation_scale=12, color=DARK_GREY))
        if len(columns) <= _MOST_LABELS:
            size = "small" if len(columns) < 20 else "xx-small"
            ax.text(
                curve[10, 0],
                curve[10, 1],
                label(names[component]),
                ha="center",
                va="center",
                fontsize=size,
                bbox=_box(pf, component),
            )
    for node, (x, y) in places.items():
        ax.text(x, y, str(node), ha="center", va="center", fontsize="x-small", bbox=_box(pf) | {"boxstyle": "circle"})
    ax.set_title(
        f"the system works when working edges lead from node {min(places)} to node {max(places)}", fontsize="medium"
    )
    ax.margins(0.06, 0.15)


def _layers(columns: Sequence[Edge]) -> dict[int, tuple[float, float]]:
    """Each node by its distance from the source, with the sink last."""
    nodes = sorted({node for edge in columns for node in edge[1:]})
    depth, waiting = {nodes[0]: 0}, [nodes[0]]
    for node in waiting:
        for other in (a + b - node for _, a, b in columns if node in (a, b) and node != nodes[-1]):
            if other not in depth:
                depth[other] = depth[node] + 1
                waiting.append(other)
    depth[nodes[-1]] = 1 + max(level for node, level in depth.items() if node != nodes[-1])
    layers = defaultdict(list)
    for node in nodes:
        layers[depth.get(node, depth[nodes[-1]] + 1)].append(node)
    return {node: (x, (len(layer) - 1) / 2 - i) for x, layer in layers.items() for i, node in enumerate(layer)}
