"""Reads and writes pose graphs as text: the affine format of Li et al., and g2o's SE2."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from eyecell.errors import InputError
from eyecell.files.tables import require_number
from eyecell.files.text import read_lines
from eyecell.geometry.spatial import Array
from eyecell.posegraph.graph import PoseGraph
from eyecell.posegraph.lie import AFFINE, RIGID, Group, determinant
from eyecell.posegraph.limits import MAX_EDGES, MAX_VERTICES, check_file
from eyecell.posegraph.solver import initialise

MAX_VALUE, MAX_CONDITION = 1e15, 1e12
TAGS = {AFFINE: ("Vertex", "Edge"), RIGID: ("VERTEX_SE2", "EDGE_SE2")}
_KINDS = {tag.upper(): (group, ids) for group, tags in TAGS.items() for ids, tag in enumerate(tags, start=1)}
"""Each tag's group, and how many ids follow it."""


@dataclass(frozen=True)
class GraphFile:
    graph: PoseGraph
    ids: list[int]
    """The file's vertex ids, in ascending order."""
    lines: list[int]
    """The line number of each edge."""
    fixed: int | None = None
    """The index of the vertex that a FIX line names."""


class _Entry(NamedTuple):
    line: int
    ids: tuple[int, ...]
    values: list[float]


def read_graph(path: Path) -> GraphFile:
    """Reads a graph. If any vertex has no line of its own, all poses are initialised from the edges."""
    check_file(path)
    group, vertices, edges, fixed = _read_entries(path)
    ids = sorted({number for entry in (*vertices, *edges) for number in entry.ids})
    if len(ids) > MAX_VERTICES:
        raise InputError(f"{path} has more than the limit of {MAX_VERTICES} vertices")
    index_of, poses = {number: index for index, number in enumerate(ids)}, np.tile(np.eye(3), (len(ids), 1, 1))
    poses[[index_of[entry.ids[0]] for entry in vertices]] = _matrices(group, vertices, path)
    pairs = np.array([[index_of[number] for number in entry.ids] for entry in edges])
    graph = PoseGraph(group, poses, pairs, _matrices(group, edges, path), _information(group, edges, path))
    if (apart := graph.pieces() != graph.pieces()[0]).any():
        raise InputError(f"{path}: no chain of edges joins vertex {ids[apart.argmax()]} to vertex {ids[0]}")
    if fixed is not None and fixed.ids[0] not in index_of:
        raise InputError(f"{path}, line {fixed.line}: there is no vertex {fixed.ids[0]} to fix")
    graph = graph if len(vertices) == len(ids) else initialise(graph)
    return GraphFile(graph, ids, [entry.line for entry in edges], None if fixed is None else index_of[fixed.ids[0]])


def write_graph(path: Path, graph: PoseGraph, ids: list[int] | None = None, fixed: int | None = None) -> None:
    """Writes the graph at full precision, and without comments, which the reader of Li et al. does not accept."""
    names, (vertex, edge) = ids or list(range(len(graph.poses))), TAGS[graph.group]
    upper = graph.information[(slice(None), *np.triu_indices(graph.group.size))]
    with path.open("w", encoding="utf-8", newline="\n") as file:
        for name, values in zip(names, _values(graph.group, graph.poses).tolist(), strict=True):
            print(vertex, name, *values, file=file)
        if fixed is not None:
            print("FIX", names[fixed], file=file)
        rows = np.hstack([_values(graph.group, graph.measurements), upper]).tolist()
        for (first, second), values in zip(graph.pairs.tolist(), rows, strict=True):
            print(edge, names[first], names[second], *values, file=file)


def _read_entries(path: Path) -> tuple[Group, list[_Entry], list[_Entry], _Entry | None]:
    group, fixed, vertices, edges = None, None, dict[int, _Entry](), list[_Entry]()
    for line, text in enumerate(read_lines(path), start=1):
        if not (words := text.partition("#")[0].split()):
            continue
        where = f"{path}, line {line}"
        if words[0].upper() == "FIX":
            if fixed is not None or len(words) != 2:
                raise InputError(f"{where}: exactly one vertex can be fixed")
            fixed = _Entry(line, _ids(words[1:], where), [])
            continue
        kind, entry = _parse(words, path, line)
        if (group := group or kind) is not kind:
            raise InputError(f"{where}: a graph is either affine or rigid, and this one began with {TAGS[group][0]}")
        if len(entry.ids) == 2:
            edges.append(entry)
        elif vertices.setdefault(entry.ids[0], entry) is not entry:
            raise InputError(f"{where}: vertex {entry.ids[0]} is already on line {vertices[entry.ids[0]].line}")
        if len(edges) > MAX_EDGES or len(vertices) > MAX_VERTICES:
            raise InputError(f"{path} has more than the limit of {MAX_VERTICES} vertices or {MAX_EDGES} edges")
    if group is None or not edges:
        raise InputError(f"{path} has no edges")
    return group, list(vertices.values()), edges, fixed


def _parse(words: list[str], path: Path, line: int) -> tuple[Group, _Entry]:
    where = f"{path}, line {line}"
    if words[0].upper() not in _KINDS:
        raise InputError(f"{where}: {words[0][:30]!r} is not one of Vertex, Edge, VERTEX_SE2, EDGE_SE2 and FIX")
    group, count = _KINDS[words[0].upper()]
    needed = count + group.size + (count - 1) * group.size * (group.size + 1) // 2
    if len(words) - 1 != needed:
        raise InputError(f"{where}: {words[0]} needs {needed} values, not {len(words) - 1}")
    ids = _ids(words[1 : 1 + count], where)
    values = [require_number(word, path, line, "a value") for word in words[1 + count :]]
    if len(set(ids)) < count:
        raise InputError(f"{where}: the edge joins vertex {ids[0]} to itself")
    if max(map(abs, values)) > MAX_VALUE:
        raise InputError(f"{where}: a value is over {MAX_VALUE:g}")
    return group, _Entry(line, ids, values)


def _ids(words: list[str], where: str) -> tuple[int, ...]:
    if wrong := [word for word in words if not (word.removeprefix("-").isdecimal() and len(word) < 25)]:
        raise InputError(f"{where}: {wrong[0][:30]!r} is not a vertex's id")
    return tuple(map(int, words))


def _matrices(group: Group, entries: list[_Entry], path: Path) -> Array:
    values = np.reshape([entry.values[: group.size] for entry in entries], (-1, group.size))
    matrices = np.tile(np.eye(3), (len(values), 1, 1))
    if group is RIGID:
        cos, sin = np.cos(values[:, 2]), np.sin(values[:, 2])
        values = np.column_stack([cos, -sin, sin, cos, values[:, :2]])
    matrices[:, :2, :2], matrices[:, :2, 2] = values[:, :4].reshape(-1, 2, 2), values[:, 4:]
    if (bad := determinant(matrices) <= 1e-9 * np.sum(values[:, :4] ** 2, axis=1) + 1e-30).any():
        raise InputError(f"{path}, line {entries[bad.argmax()].line}: the matrix is singular, or it mirrors")
    return matrices


def _information(group: Group, edges: list[_Entry], path: Path) -> Array:
    matrices, (rows, columns) = np.zeros((len(edges), group.size, group.size)), np.triu_indices(group.size)
    matrices[:, rows, columns] = matrices[:, columns, rows] = [entry.values[group.size :] for entry in edges]
    roots = np.sqrt(np.maximum(np.diagonal(matrices, axis1=1, axis2=2), 1e-30))
    if (bad := np.linalg.eigvalsh(matrices / roots[:, None] / roots[..., None])[:, 0] < 1 / MAX_CONDITION).any():
        line = edges[bad.argmax()].line
        raise InputError(f"{path}, line {line}: the information matrix is singular, or not positive")
    return matrices


def _values(group: Group, matrices: Array) -> Array:
    if group is RIGID:
        return np.column_stack([matrices[:, :2, 2], np.arctan2(matrices[:, 1, 0], matrices[:, 0, 0])])
    return np.column_stack([matrices[:, :2, :2].reshape(-1, 4), matrices[:, :2, 2]])
