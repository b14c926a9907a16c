"""Levenberg-Marquardt on a pose graph: Li (8) to (13), sparse, with each step taken in its vertex's own frame."""

import numpy as np
from scipy.sparse import coo_array, csc_array

from eyecell.geometry.spatial import Array
from eyecell.posegraph.graph import PoseGraph
from eyecell.posegraph.lie import determinant, inverse
from eyecell.posegraph.linear import Solver

MAX_STEPS, MAX_DAMPING = 100, 1e6


def optimise(
    graph: PoseGraph, tolerance: float = 5e-4, max_steps: int = MAX_STEPS, give_up_cost: float = np.inf
) -> PoseGraph:
    """Optimises from the graph's own poses, until a step lowers the cost by less than the fraction `tolerance`.

    It also stops if the cost is above `give_up_cost` and a step does not halve it.
    """
    if len(graph.poses) < 2:
        return graph
    system, errors, damping = _System(graph), graph.errors(), 1e-10
    cost = graph.squares(errors).sum()
    for _ in range(max_steps):
        hessian, gradient = system.linearise(graph, errors)
        while True:
            step = system.solver.solve(hessian, -gradient, damping).reshape(-1, graph.group.size)
            with np.errstate(all="ignore"):  # A step that is too large gives NaN, and is then rejected.
                moved = graph.at(np.concatenate([graph.poses[:1], graph.poses[1:] @ graph.group.exp(step)]))
                new_errors = moved.errors()
            if (new_cost := moved.squares(new_errors).sum()) <= cost:
                break
            if (damping := 30 * damping) > MAX_DAMPING or new_cost < cost * (1 + 1e-9) + 1e-20:
                return graph
        graph, errors, cost, gain, damping = moved, new_errors, new_cost, cost - new_cost, max(damping / 10, 1e-14)
        if gain <= tolerance * cost + 1e-20 or cost > max(give_up_cost, gain):
            break
    return graph


def jacobians(graph: PoseGraph, errors: Array) -> Array:
    """Returns each residual's Jacobian by the steps of vertex i and vertex j: (edges, size, 2 · size)."""
    first, second = graph.pairs.T
    by_second = graph.group.log_jacobian(errors)
    by_first = -by_second @ graph.group.adjoint(inverse(graph.poses[second]) @ graph.poses[first])
    return np.concatenate([by_first, by_second], axis=2)


def initialise(graph: PoseGraph) -> PoseGraph:
    """Initialises the poses from the edges alone, by linear fits of the scales, the 2x2 matrices and the translations.

    Chained odometry can be wrong by a full rotation around a loop, and no local optimiser can correct that.
    """
    if len(graph.poses) < 2:
        return graph
    linear, start = graph.measurements[:, :2, :2], graph.poses[0]
    scales, variances = np.sqrt(determinant(linear)), np.diagonal(np.linalg.inv(graph.information), axis1=1, axis2=2)
    is_shift = graph.group.hat(np.eye(graph.group.size))[:, :2, 2].any(axis=1)
    linear_weights, shift_weights = (1 / variances[:, kind].mean(axis=1) for kind in (~is_shift, is_shift))
    ones = np.ones((len(linear), 1, 1))
    logs = _fit(graph, ones, np.log(scales)[:, None, None], linear_weights, np.zeros((1, 1)))
    shapes = _fit(graph, linear.swapaxes(1, 2) / scales[:, None, None], 0 * linear, linear_weights, np.eye(2))
    if not (determinant(shapes) > 0).all():
        return graph
    poses = np.tile(np.eye(3), (len(graph.poses), 1, 1))
    poses[:, :2, :2] = shapes.swapaxes(1, 2) * np.exp(logs) / np.sqrt(determinant(shapes))[:, None, None]
    steps = poses[graph.pairs[:, 0], :2, :2] @ graph.measurements[:, :2, 2:]
    poses[:, :2, 2] = _fit(graph, ones, steps.swapaxes(1, 2), shift_weights, np.zeros((1, 2)))[:, 0]
    return graph.at(start @ poses)


def _fit(graph: PoseGraph, factors: Array, offsets: Array, weights: Array, first: Array) -> Array:
    """Returns the least-squares matrices for X_j = factor X_i + offset on each edge, given X_0."""
    count, size = factors.shape[:2]
    blocks = np.concatenate([-factors, np.broadcast_to(np.eye(size), factors.shape)], axis=2)
    equations = np.arange(count * size).reshape(count, size, 1)
    rows, columns = np.broadcast_arrays(equations, _unknowns(graph, size)[:, None])
    root = np.sqrt(weights)[:, None, None]
    terms = coo_array(((root * blocks).ravel(), (rows.ravel(), columns.ravel()))).tocsc()
    free, right_side = terms[:, size:], (root * offsets).reshape(count * size, -1) - terms[:, :size] @ first
    normal = (free.T @ free).tocsc()
    return np.vstack([first, Solver(normal).solve(normal, free.T @ right_side)]).reshape(len(graph.poses), size, -1)


def _unknowns(graph: PoseGraph, size: int) -> Array:
    """Returns the indices of the unknowns of each edge's two vertices."""
    return (size * graph.pairs[:, :, None] + np.arange(size)).reshape(-1, 2 * size)


class _System:
    """The normal equations of (11). Their sparsity pattern is computed once."""

    def __init__(self, graph: PoseGraph) -> None:
        size, vertices = graph.group.size, len(graph.poses)
        self._unknowns, self._size = _unknowns(graph, size), size
        keys = (graph.pairs[:, :, None] * vertices + graph.pairs[:, None]).ravel()
        blocks, slots = np.unique(keys, return_inverse=True)
        self._sum = coo_array((np.ones(len(keys)), (slots, np.arange(len(keys))))).tocsr()
        inner = np.indices((size, size))[:, None]
        rows, columns = size * np.array(np.divmod(blocks, vertices))[..., None, None] + inner
        self._layout = coo_array((np.arange(1.0, rows.size + 1), (rows.ravel(), columns.ravel()))).tocsc()[size:, size:]
        self._order, self.solver = self._layout.data.astype(int) - 1, Solver(self._layout)

    def linearise(self, graph: PoseGraph, errors: Array) -> tuple[csc_array, Array]:
        jacobian, size = jacobians(graph, errors), self._size
        weighted = jacobian.swapaxes(1, 2) @ graph.information
        blocks = (weighted @ jacobian).reshape(-1, 2, size, 2, size).swapaxes(2, 3).reshape(-1, size * size)
        values, layout = (self._sum @ blocks).ravel()[self._order], self._layout
        gradient = np.bincount(self._unknowns.ravel(), (weighted @ errors[..., None]).ravel())
        return csc_array((values, layout.indices, layout.indptr), layout.shape), gradient[size:]
