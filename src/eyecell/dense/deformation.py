"""Deforms the surfel map after a loop closure: Turan (5) to (7), with (6) giving the normal."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from eyecell.core.kernels import kernel
from eyecell.geometry.spatial import Array

NODES, NEIGHBOURS = 12, 4
"""Number of nodes per keyframe, and number of nodes that move one point (the paper's k)."""
SMOOTHNESS, RESTRAINT = 1.0, 1e-3


class DeformationGraph:
    """Nodes that each hold an affine transform. No term keeps the transforms rigid, because scale drifts too.

    The paper sorts its nodes by time; these are sorted by keyframe. A point moves with the nodes of its own, the
    previous and the next keyframe, so the two ends of a loop can move separately although they overlap.
    """

    def __init__(self, before: Sequence[Array], after: Sequence[Array]) -> None:
        """Fits the graph to each keyframe's surface points before and after bundle adjustment, in keyframe order."""
        self.nodes = np.concatenate([points[_farthest_points(points)] for points in before])
        sources, shifts = np.concatenate(before), np.concatenate(after) - np.concatenate(before)
        groups = np.repeat(np.arange(len(before)), [len(points) for points in before])
        unit = float(np.median(np.linalg.norm(np.diff(self.nodes, axis=0), axis=1))) + 1e-12
        near, weights = _nearest_nodes(self.nodes, sources, groups)
        fit = self._design_matrix(sources, near, weights, unit)
        # Regularisation: a node's neighbours should move it as its own transform does.
        own = np.repeat(np.arange(len(self.nodes)), NEIGHBOURS)[:, None]
        others = _nearest_nodes(self.nodes, self.nodes, own[::NEIGHBOURS, 0] // NODES)[0].reshape(-1, 1)
        signs = np.tile([1.0, -1.0], (len(own), 1))
        smooth = self._design_matrix(self.nodes[own[:, 0]], np.hstack([own, others]), signs, unit)
        system = fit.T @ fit + SMOOTHNESS * smooth.T @ smooth + RESTRAINT * sparse.identity(fit.shape[1])
        self._maps = splu(system.tocsc()).solve(fit.T @ shifts).reshape(-1, 4, 3) / np.array([unit] * 3 + [1])[:, None]

    def bend(self, surfels: Array, groups: Array) -> None:
        """Deforms `surfels` in place. `groups` maps a keyframe's number to its index in the order of the fit."""
        for start in range(0, len(surfels), 100_000):
            part = surfels[start : start + 100_000]
            points = np.column_stack([part["x"], part["y"], part["z"]]).astype(float)
            _deform_surfels(part, self.nodes, self._maps, *_nearest_nodes(self.nodes, points, groups[part["keyframe"]]))

    def _design_matrix(self, points: Array, near: Array, weights: Array, unit: float) -> sparse.csr_array:
        """Returns the design matrix of (5), which is linear in the nodes' transforms and the same for x, y and z."""
        offsets = (points[:, None] - self.nodes[near]) / unit
        values = weights[..., None] * np.concatenate([offsets, np.ones((*near.shape, 1))], axis=2)
        rows, columns = np.repeat(np.arange(len(points)), 4 * near.shape[1]), 4 * near[..., None] + np.arange(4)
        return sparse.csr_array((values.ravel(), (rows, columns.ravel())), (len(points), 4 * len(self.nodes)))


def _farthest_points(points: Array) -> list[int]:
    """Returns the indices of NODES points, chosen by farthest-point sampling."""
    chosen, gaps = [len(points) // 2], np.full(len(points), np.inf)
    while len(chosen) < NODES:
        gaps = np.minimum(gaps, np.linalg.norm(points - points[chosen[-1]], axis=1))
        chosen.append(int(gaps.argmax()))
    return chosen


@kernel
def _nearest_nodes(nodes: Array, points: Array, groups: Array) -> tuple[Array, Array]:
    """Returns each point's nearest nodes and their weights, by (7)."""
    near, weights = np.empty((len(points), NEIGHBOURS), np.int64), np.empty((len(points), NEIGHBOURS))
    best, gaps = np.zeros(NEIGHBOURS + 1, np.int64), np.empty(NEIGHBOURS + 1)
    for k in range(len(points)):
        gaps[:] = 1e30
        for node in range(max(groups[k] - 1, 0) * NODES, min((groups[k] + 2) * NODES, len(nodes))):
            dx, dy, dz = points[k, 0] - nodes[node, 0], points[k, 1] - nodes[node, 1], points[k, 2] - nodes[node, 2]
            gap = dx**2 + dy**2 + dz**2
            rank = NEIGHBOURS
            if gap < gaps[rank]:
                while rank and gap < gaps[rank - 1]:
                    gaps[rank], best[rank], rank = gaps[rank - 1], best[rank - 1], rank - 1
                gaps[rank], best[rank] = gap, node
        total = 0.0
        for n in range(NEIGHBOURS):
            near[k, n], weights[k, n] = best[n], (1 - math.sqrt(gaps[n] / (gaps[NEIGHBOURS] + 1e-30))) ** 2 + 1e-9
            total += weights[k, n]
        for n in range(NEIGHBOURS):
            weights[k, n] /= total
    return near, weights


@kernel
def _deform_surfels(surfels: Array, nodes: Array, maps: Array, near: Array, weights: Array) -> None:
    """Moves the surfels. A node's entry in `maps` is its transposed matrix minus the identity, then its shift."""
    m, shift = np.empty((3, 3)), np.empty(3)
    for k, surfel in enumerate(surfels):
        for column in range(3):
            m[0, column], m[1, column], m[2, column], shift[column] = column == 0, column == 1, column == 2, 0.0
            for n in range(NEIGHBOURS):
                node, weight = near[k, n], weights[k, n]
                shift[column] += weight * maps[node, 3, column]
                for row, value in enumerate((surfel.x, surfel.y, surfel.z)):
                    m[row, column] += weight * maps[node, row, column]
                    shift[column] += weight * maps[node, row, column] * (value - nodes[node, row])
        surfel.x, surfel.y, surfel.z = surfel.x + shift[0], surfel.y + shift[1], surfel.z + shift[2]
        # The cofactors are the inverse transpose, times the square of the scale.
        for column in range(3):
            b, c = (column + 1) % 3, (column + 2) % 3
            shift[column] = (
                surfel.nx * (m[1, b] * m[2, c] - m[1, c] * m[2, b])
                + surfel.ny * (m[2, b] * m[0, c] - m[2, c] * m[0, b])
                + surfel.nz * (m[0, b] * m[1, c] - m[0, c] * m[1, b])
            )
        area = math.sqrt(shift[0] ** 2 + shift[1] ** 2 + shift[2] ** 2) + 1e-12
        surfel.nx, surfel.ny, surfel.nz = shift[0] / area, shift[1] / area, shift[2] / area
        surfel.radius *= math.sqrt(area)
