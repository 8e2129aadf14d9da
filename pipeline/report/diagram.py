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
from cimrel.pipeline.report.plots import GREY, axis, label, one_design
from cimrel.pipeline.report.precision import component_texts
from cimrel.pipeline.schema.study import SystemSpec
from cimrel.reliability.system.logic import Gate, parse_gate
from cimrel.reliability.system.network import Edge

# What can still be read on one page.
_MOST_ROWS = 24  # of a tree
_MOST_EDGES = 300  # of a network
_MOST_LABELS = 70  # on those edges


def plot_system(results: xr.Dataset, ax: Axes | None = None, design: int | None = None) -> Axes:
    """The system's structure. Of a gate with many inputs, those likeliest to fail are drawn."""
    ax, one = axis(ax), one_design(results, design)
    names, pf = one["component"].values.tolist(), one["component_pf"].values
    system = json.loads(results.attrs["config"])["study"].get("system", "series")
    spec = (
        SystemSpec(k_out_of_n=len(names) if system == "series" else 1)
        if isinstance(system, str)
        else SystemSpec(**system)
    )
    if spec.ss_matrix:
        _network(ax, edges(spec, names), spec.directed, names, pf)
    else:
        gate = (
            Gate(spec.k_out_of_n, tuple(range(len(names))))
            if spec.k_out_of_n
            else parse_gate(spec.works_when or spec.fails_when or "", names)
        )
        tree = _Tree(ax, names, pf, component_texts(one))
        ax.annotate(
            f"the system {'fails' if spec.fails_when else 'works'} when",
            (0, tree.draw(gate, 0, _MOST_ROWS)),
            (0, 16),
            textcoords="offset points",
            ha="center",
        )
        ax.set(xlim=(-0.5, tree.depth + 1.2), ylim=(max(tree.rows, 2) - 0.3, -1))
    ax.set_axis_off()
    return ax


def _box(pf: Any, index: int | None = None) -> dict[str, Any]:
    share = np.nan_to_num(pf[index] / (np.fmax.reduce(pf) or 1)) if index is not None else None
    return {
        "boxstyle": "round,pad=0.25",
        "edgecolor": GREY,
        "facecolor": "#eef2f6" if share is None else colormaps["Oranges"](0.55 * share),
    }


class _Tree:
    def __init__(self, ax: Axes, names: Sequence[str], pf: Any, texts: Sequence[str]) -> None:
        self.ax, self.names, self.pf, self.texts, self.rows, self.depth = ax, names, pf, texts, 0, 0

    def draw(self, item: Gate | int | str, depth: int, room: int) -> float:
        """In about `room` rows; returns the row that the item stands at."""
        self.depth = max(self.depth, depth)
        if isinstance(item, Gate) and room > 1:
            rows = [self.draw(child, depth + 1, share) for child, share in self._children(item, room)]
            middle = (rows[0] + rows[-1]) / 2
            for row in rows:
                self.ax.plot(
                    [depth, depth + 0.6, depth + 0.6, depth + 1], [middle, middle, row, row], color=GREY, linewidth=1
                )
            self.ax.text(depth, middle, _gate_text(item), ha="center", va="center", bbox=_box(self.pf))
            return middle
        index = item if isinstance(item, int) else None
        text = (
            _gate_text(item)
            if isinstance(item, Gate)
            else item
            if isinstance(item, str)
            else f"{label(self.names[item])}: {self.texts[item]}"
        )
        self.ax.text(depth - 0.1, self.rows, text, va="center", fontsize="small", bbox=_box(self.pf, index))
        self.rows += 1
        return self.rows - 1

    def _children(self, gate: Gate, room: int) -> list[tuple[Gate | int | str, int]]:
        leaves = [list(child.leaves()) if isinstance(child, Gate) else [child] for child in gate.inputs]
        ranked = sorted(range(len(leaves)), key=lambda i: -np.nan_to_num(self.pf[leaves[i]]).max())
        kept = sorted(ranked if len(ranked) <= room else ranked[: room - 1])
        total = sum(len(leaves[i]) for i in kept)
        children: list[tuple[Gate | int | str, int]] = [
            (gate.inputs[i], max(1, room * len(leaves[i]) // total)) for i in kept
        ]
        if len(kept) < len(leaves):
            children.append((f"and {len(leaves) - len(kept):,} more", 1))
        return children


def _gate_text(gate: Gate) -> str:
    size = len(gate.inputs)
    return f"all of {size}" if gate.k == size else f"any of {size}" if gate.k == 1 else f"at least {gate.k} of {size}"


def _network(ax: Axes, columns: Sequence[Edge], directed: bool, names: Sequence[str], pf: Any) -> None:
    if len(columns) > _MOST_EDGES:
        ax.text(0.5, 0.5, f"a network of {len(columns):,} edges, too many to draw", ha="center")
        return
    places, seen = _layers(columns), defaultdict[frozenset[int], int](int)
    for component, start, end in columns:
        (x0, y0), (x1, y1), twins = places[start], places[end], seen[frozenset((start, end))]
        seen[frozenset((start, end))] += 1
        # Edges that share both ends, or pass over a layer, bow out so that all can be seen.
        crowded = abs(x1 - x0) != 1 or sum({e.start, e.end} == {start, end} for e in columns) > 1
        bow = (twins // 2 + 1) * (-1) ** twins * 0.3 if crowded else 0.0
        controls = np.array(
            [[x0, y0], [(x0 + x1) / 2 + 2 * bow * (x0 == x1), (y0 + y1) / 2 + 2 * bow * (x0 != x1)], [x1, y1]]
        )
        curve = np.array([[(1 - t) ** 2, 2 * t * (1 - t), t**2] for t in np.linspace(0, 1, 21)]) @ controls
        ax.plot(*curve.T, color=GREY, linewidth=1.2)
        if directed:
            ax.add_patch(FancyArrowPatch(curve[15], curve[17], arrowstyle="-|>", mutation_scale=12, color="#6b7682"))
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
