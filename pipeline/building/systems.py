"""A study's `system` and `ci_matrix`, as a diagram and as joint failure probabilities."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cimrel.pipeline.reading.sheets import BLANKS
from cimrel.pipeline.schema.study import Study, SystemSpec
from cimrel.reliability.arrays import Floats
from cimrel.reliability.errors import InputError, excerpt, listed, located, require, unknown
from cimrel.reliability.system.ci_matrix import from_ci_matrix
from cimrel.reliability.system.diagram import Diagram
from cimrel.reliability.system.logic import Gate, parse_gate, parse_gates
from cimrel.reliability.system.network import Edge
from cimrel.reliability.system.structure import from_gate, from_network, k_out_of_n


def system_diagram(study: Study, components: Sequence[str]) -> Diagram:
    system, count = study.system, len(components)
    with located("gates"):
        gates = parse_gates(study.gates, components)
    if isinstance(system, str):
        return k_out_of_n(count if system == "series" else 1, count)
    require(not system.file, "system.file", "a stored result reads no file; use `cimrel run`")
    if system.k_out_of_n is not None:
        with located("system.k_out_of_n"):
            return k_out_of_n(system.k_out_of_n, count)
    if system.works_when is not None:
        with located("system.works_when"):
            tree = parse_gate(system.works_when, components, gates)
            if named := [gate.name for gate in tree.gates() if gate.name]:
                raise InputError(f"{named[-1]} is a gate, which says what has failed; use it under fails_when")
            return from_gate(tree, count)
    if system.fails_when is not None:
        with located("system.fails_when"):
            return from_gate(parse_gate(system.fails_when, components, gates).dual(), count)
    with located("system.ss_matrix"):
        return from_network(edges(system, components), count, system.directed)


def fault_tree(study: Study, components: Sequence[str]) -> Gate | None:
    """Of a study that has been built; None unless its system is given by `fails_when`."""
    if isinstance(study.system, str) or study.system.fails_when is None:
        return None
    return parse_gate(study.system.fails_when, components, parse_gates(study.gates, components))


def idle_gate_warnings(study: Study, components: Sequence[str]) -> list[str]:
    tree = fault_tree(study, components) if study.gates else None
    used = {gate.name for gate in tree.gates()} if tree else set()
    idle = [name for name in study.gates if name not in used]
    return [f"the system does not use the gate(s) {listed(idle)}"] if idle else []


def edges(system: SystemSpec, components: Sequence[str]) -> list[Edge]:
    """The columns of the system's SS-matrix."""
    assert system.ss_matrix is not None
    lengths = [len(row) for row in system.ss_matrix]
    require(len(set(lengths)) == 1 and lengths[0], "", f"its three rows need one length, but have {lengths}")
    return [Edge(_component(member, components), *nodes) for member, *nodes in zip(*system.ss_matrix, strict=True)]


def _component(member: int | str, components: Sequence[str]) -> int:
    if isinstance(member, str):
        if member not in components:
            raise InputError(unknown("component", member, components))
        return components.index(member)
    require(1 <= member <= len(components), "", f"components are numbered 1 to {len(components)}, not {member}")
    if str(member) in components and components[member - 1] != str(member):
        raise InputError(f"{member} is both a component's name and another's number; put a name in quotes")
    return member - 1


def given_joint_pf(rows: Any, count: int) -> Floats:
    """Return the joint pf from a CI-matrix's upper triangle. Rows may be short, or blank or symmetric below it."""
    lists = isinstance(rows, list | tuple) and all(isinstance(row, list | tuple) for row in rows)
    require(lists and len(rows) == count, "", f"should be a list of {count} rows, one for each component")
    matrix = np.zeros((count, count))
    for i, row in enumerate(rows):
        place = f"row {i + 1}"
        length = count if len(rows[-1]) == count else count - i
        require(len(row) == length, place, f"has {len(row)} entries, not {length}")
        for j, entry in enumerate(row, start=count - len(row)):
            if j >= i:
                valid = type(entry) in (int, float) and 0 <= entry <= 1
                require(valid, place, f"column {j + 1} should be a probability, but is {excerpt(str(entry))}")
                matrix[i, j] = matrix[j, i] = entry
            elif entry not in (*BLANKS, 0, matrix[j, i]):
                raise InputError(f"column {j + 1} is {excerpt(str(entry))}, but its mirror is {matrix[j, i]}", place)
    return from_ci_matrix(matrix)
