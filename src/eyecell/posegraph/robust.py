"""Solves a graph in which some loop closures may be false. Edges between neighbouring vertices are trusted."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.special import chdtri

from eyecell.geometry.spatial import Array
from eyecell.posegraph.graph import PoseGraph
from eyecell.posegraph.lie import inverse
from eyecell.posegraph.solver import initialise, optimise

RARE = 1e-5
"""The chance that a true closure is taken for a false one, if its information is right."""
HOPELESS = 10.0
"""χ² for each measured value."""
RETRIES = 12
SLACK = 2.0
"""Allows for the chain's covariance being linearised."""


@dataclass(frozen=True)
class Solution:
    graph: PoseGraph
    """With all its edges, and the new poses."""
    kept: Array
    """False for each edge that was rejected."""

    @property
    def cost(self) -> float:
        return self.graph.only(self.kept).cost()


def solve(graph: PoseGraph, reject: bool = True) -> Solution:
    """The graph must be connected. If all its edges agree, the result is the plain optimum."""
    everything, size = np.ones(len(graph.pairs), bool), graph.group.size
    if not reject:
        return Solution(optimise(_better_start(graph)), everything)
    if _agrees(plain := _try_plainly(graph)):
        return Solution(plain, everything)
    misfit = _against_odometry(graph)
    kept = plausible = _connected(graph, misfit < SLACK * _limit(misfit[misfit > 0], size), misfit)
    gated = plain if kept.all() else _try_plainly(graph.only(kept))
    graph = graph.at((gated if _agrees(gated) else _anneal(gated)).poses)
    for _ in range(4):
        squares = graph.squares()
        now = _connected(graph, ~graph.closures | (squares < _limit(squares[kept & graph.closures], size)), squares)
        graph = graph.at(optimise(graph.only(now)).poses)
        if np.array_equal(now, kept):
            break
        kept = now
    return _second_chance(Solution(graph, now), plausible)


def _second_chance(solution: Solution, plausible: Array) -> Solution:
    """Where closures are sparse, one that is left out fits badly for that reason alone. So each is tried again."""
    graph, kept = solution.graph, solution.kept
    order, limit = np.argsort(graph.squares()), _limit(graph.only(kept).squares(), graph.group.size)
    for edge in order[(plausible & ~kept)[order]][:RETRIES]:
        trial = kept | (np.arange(len(kept)) == edge)
        candidate = Solution(graph.at(optimise(solution.graph.only(trial), max_steps=4).poses), trial)
        if candidate.cost - solution.cost < limit:
            solution, kept = candidate, trial
    return solution


def _better_start(graph: PoseGraph) -> PoseGraph:
    return min(graph, initialise(graph), key=lambda start: np.nan_to_num(start.cost(), nan=np.inf))


def _try_plainly(graph: PoseGraph) -> PoseGraph:
    """It gives up early on edges that plainly contradict each other, where convergence is slow and of no use."""
    return optimise(_better_start(graph), hopeless=HOPELESS * graph.group.size * len(graph.pairs))


def _agrees(graph: PoseGraph) -> bool:
    """A false closure that the odometry bends to fits well itself, but shows in the sum."""
    squares, size = graph.squares(), graph.group.size
    freedom = size * (len(graph.pairs) - len(graph.poses) + 1)
    return not freedom or bool(
        squares.max() < chdtri(size, RARE / len(squares)) and squares.sum() < chdtri(freedom, 1e-3)
    )


def _limit(squares: Array, size: int) -> float:
    """The χ² from which an edge is false. It rises if most edges show that the information is overstated."""
    return chdtri(size, RARE) * max(float(np.median(squares)) / (size / 2), 1.0) if len(squares) else np.inf


def _against_odometry(graph: PoseGraph) -> Array:
    """Each closure's χ² against the chain of odometry that it spans, with that chain's drift. 0 where there is none."""
    group, count = graph.group, len(graph.poses)
    chain, poses = graph.only(~graph.closures), np.tile(np.eye(3), (count, 1, 1))
    edge_into, forward = np.full(count, -1), chain.pairs[:, 0] < chain.pairs[:, 1]
    edge_into[chain.pairs.max(axis=1, initial=0)] = np.arange(len(chain.pairs))
    steps = np.where(forward[:, None, None], chain.measurements, inverse(chain.measurements))
    for vertex in np.flatnonzero(edge_into >= 0):
        poses[vertex] = poses[vertex - 1] @ steps[edge_into[vertex]]
    lever, drift = group.adjoint(poses[chain.pairs[:, 1]]), np.zeros((count, group.size, group.size))
    drift[chain.pairs.max(axis=1, initial=0)] = lever @ np.linalg.inv(chain.information) @ lever.swapaxes(1, 2)
    drift, runs = np.cumsum(drift, axis=0), np.cumsum(edge_into < 0)
    low, high = np.sort(graph.pairs, axis=1).T
    back = group.adjoint(inverse(poses[graph.pairs[:, 1]]))
    covariance = np.linalg.inv(graph.information) + back @ (drift[high] - drift[low]) @ back.swapaxes(1, 2)
    squares = replace(graph, poses=poses, information=np.linalg.pinv(covariance, hermitian=True)).squares()
    return np.where(graph.closures & (runs[low] == runs[high]), squares, 0.0)


def _anneal(graph: PoseGraph) -> PoseGraph:
    """Graduated non-convexity with Geman-McClure weights: the closures that fit worst lose their hold first."""
    scale = graph.squares()[graph.closures].max(initial=0)
    for _ in range(60):
        squares = graph.squares()
        if scale <= _limit(squares[graph.closures], graph.group.size) / 2:
            break
        weights = np.where(graph.closures, np.maximum((scale / (scale + squares)) ** 2, 1e-12), 1.0)
        weighted = replace(graph, information=weights[:, None, None] * graph.information)
        graph, scale = graph.at(optimise(weighted, max_steps=2).poses), scale / 2
    return graph


def _connected(graph: PoseGraph, kept: Array, squares: Array) -> Array:
    """`kept`, and the best of the other edges that it takes to hold the graph together."""
    pieces, kept = graph.only(kept).pieces(), kept.copy()
    if pieces.max():
        order = np.argsort(squares, kind="stable")
        ends, ranks = np.unique(np.sort(pieces[graph.pairs[order]], axis=1), axis=0, return_index=True)
        tree = minimum_spanning_tree(coo_array((ranks + 1.0, tuple(ends.T.astype(np.int32))), (pieces.max() + 1,) * 2))
        kept[order[tree.data.astype(int) - 1]] = True
    return kept
