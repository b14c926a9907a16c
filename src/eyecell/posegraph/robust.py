"""Solves a graph in which some loop closures may be outliers. Edges between consecutive vertices are trusted."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.special import chdtri

from eyecell.geometry.spatial import Array
from eyecell.posegraph.graph import PoseGraph
from eyecell.posegraph.lie import inverse
from eyecell.posegraph.solver import initialise, optimise

FALSE_REJECTION_RATE = 1e-5
"""The probability that a true loop closure is rejected, if its information matrix is correct."""
EARLY_STOP_CHI2 = 10.0
"""The χ² per measured value above which the plain optimisation stops early."""
RETRIES = 12
SLACK = 2.0
"""The factor on the outlier threshold that allows for the linearised covariance of the odometry chain."""


@dataclass(frozen=True)
class Solution:
    graph: PoseGraph
    """The graph with all its edges, and the optimised poses."""
    kept: Array
    """False for each edge that was rejected."""

    @property
    def cost(self) -> float:
        return self.graph.only(self.kept).cost()


def solve(graph: PoseGraph, reject: bool = True) -> Solution:
    """Optimises a connected graph and rejects false closures. If all edges agree, the result is the plain optimum."""
    all_edges, size = np.ones(len(graph.pairs), bool), graph.group.size
    if not reject:
        return Solution(optimise(_best_initial_guess(graph)), all_edges)
    if _is_consistent(plain := _optimise_all(graph)):
        return Solution(plain, all_edges)
    odometry_chi2 = _chi2_against_odometry(graph)
    threshold = SLACK * _outlier_threshold(odometry_chi2[odometry_chi2 > 0], size)
    kept = plausible = _keep_connected(graph, odometry_chi2 < threshold, odometry_chi2)
    gated = plain if kept.all() else _optimise_all(graph.only(kept))
    graph = graph.at((gated if _is_consistent(gated) else _anneal(gated)).poses)
    for _ in range(4):
        chi2 = graph.squares()
        threshold = _outlier_threshold(chi2[kept & graph.closures], size)
        inliers = _keep_connected(graph, ~graph.closures | (chi2 < threshold), chi2)
        graph = graph.at(optimise(graph.only(inliers)).poses)
        if np.array_equal(inliers, kept):
            break
        kept = inliers
    return _retry_rejected(Solution(graph, inliers), plausible)


def _retry_rejected(solution: Solution, plausible: Array) -> Solution:
    """Tries each rejected closure again. Where closures are sparse, one may fit badly only because it was left out."""
    graph, kept = solution.graph, solution.kept
    order, threshold = np.argsort(graph.squares()), _outlier_threshold(graph.only(kept).squares(), graph.group.size)
    for edge in order[(plausible & ~kept)[order]][:RETRIES]:
        trial = kept | (np.arange(len(kept)) == edge)
        candidate = Solution(graph.at(optimise(solution.graph.only(trial), max_steps=4).poses), trial)
        if candidate.cost - solution.cost < threshold:
            solution, kept = candidate, trial
    return solution


def _best_initial_guess(graph: PoseGraph) -> PoseGraph:
    return min(graph, initialise(graph), key=lambda start: np.nan_to_num(start.cost(), nan=np.inf))


def _optimise_all(graph: PoseGraph) -> PoseGraph:
    """Optimises with all edges, but stops early if they clearly contradict each other, where convergence is slow."""
    return optimise(_best_initial_guess(graph), give_up_cost=EARLY_STOP_CHI2 * graph.group.size * len(graph.pairs))


def _is_consistent(graph: PoseGraph) -> bool:
    """Returns whether each edge and the total pass a χ² test. A false closure can fit well but raise the total."""
    chi2, size = graph.squares(), graph.group.size
    dof = size * (len(graph.pairs) - len(graph.poses) + 1)
    if not dof:
        return True
    return bool(chi2.max() < chdtri(size, FALSE_REJECTION_RATE / len(chi2)) and chi2.sum() < chdtri(dof, 1e-3))


def _outlier_threshold(chi2: Array, size: int) -> float:
    """Returns the χ² from which an edge is an outlier. It rises if most edges show the information is overstated."""
    return chdtri(size, FALSE_REJECTION_RATE) * max(float(np.median(chi2)) / (size / 2), 1.0) if len(chi2) else np.inf


def _chi2_against_odometry(graph: PoseGraph) -> Array:
    """Returns each closure's χ² against the odometry chain that it spans, including its drift; 0 without a chain."""
    group, count = graph.group, len(graph.poses)
    chain, poses = graph.only(~graph.closures), np.tile(np.eye(3), (count, 1, 1))
    edge_into, forward = np.full(count, -1), chain.pairs[:, 0] < chain.pairs[:, 1]
    edge_into[chain.pairs.max(axis=1, initial=0)] = np.arange(len(chain.pairs))
    steps = np.where(forward[:, None, None], chain.measurements, inverse(chain.measurements))
    for vertex in np.flatnonzero(edge_into >= 0):
        poses[vertex] = poses[vertex - 1] @ steps[edge_into[vertex]]
    adjoint, drift = group.adjoint(poses[chain.pairs[:, 1]]), np.zeros((count, group.size, group.size))
    drift[chain.pairs.max(axis=1, initial=0)] = adjoint @ np.linalg.inv(chain.information) @ adjoint.swapaxes(1, 2)
    drift, runs = np.cumsum(drift, axis=0), np.cumsum(edge_into < 0)
    low, high = np.sort(graph.pairs, axis=1).T
    to_local = group.adjoint(inverse(poses[graph.pairs[:, 1]]))
    covariance = np.linalg.inv(graph.information) + to_local @ (drift[high] - drift[low]) @ to_local.swapaxes(1, 2)
    chi2 = replace(graph, poses=poses, information=np.linalg.pinv(covariance, hermitian=True)).squares()
    return np.where(graph.closures & (runs[low] == runs[high]), chi2, 0.0)


def _anneal(graph: PoseGraph) -> PoseGraph:
    """Runs graduated non-convexity with Geman-McClure weights, so that the worst closures lose their weight first."""
    scale = graph.squares()[graph.closures].max(initial=0)
    for _ in range(60):
        chi2 = graph.squares()
        if scale <= _outlier_threshold(chi2[graph.closures], graph.group.size) / 2:
            break
        weights = np.where(graph.closures, np.maximum((scale / (scale + chi2)) ** 2, 1e-12), 1.0)
        weighted = replace(graph, information=weights[:, None, None] * graph.information)
        graph, scale = graph.at(optimise(weighted, max_steps=2).poses), scale / 2
    return graph


def _keep_connected(graph: PoseGraph, kept: Array, chi2: Array) -> Array:
    """Returns `kept`, plus the best-fitting other edges that are needed to keep the graph connected."""
    labels, kept = graph.only(kept).pieces(), kept.copy()
    if labels.max():
        order = np.argsort(chi2, kind="stable")
        ends, ranks = np.unique(np.sort(labels[graph.pairs[order]], axis=1), axis=0, return_index=True)
        tree = minimum_spanning_tree(coo_array((ranks + 1.0, tuple(ends.T.astype(np.int32))), (labels.max() + 1,) * 2))
        kept[order[tree.data.astype(int) - 1]] = True
    return kept
