"""The plane's affine group and its rigid subgroup. Every function takes stacks of 3x3 matrices or of vectors."""

import math

import numpy as np

from eyecell.core.kernels import inlined, kernel
from eyecell.geometry.spatial import Array

SERIES_TERMS, SERIES_REACH = 7, 0.12


class Group:
    def __init__(self, *generators: list[list[int]]) -> None:
        """Each generator is given by its two upper rows."""
        self.size = len(generators)
        self._generators = np.pad(np.array(generators, float), ((0, 0), (0, 1), (0, 0)))
        self._flat = self._generators.reshape(-1, 9)
        self._dual = np.linalg.pinv(self._flat)
        products = self._generators[:, None] @ self._generators
        self._brackets = self.vee(products - products.swapaxes(0, 1)).swapaxes(1, 2).reshape(self.size, -1)
        self._to_adjoint = np.einsum("kbc,adi->abcdik", self._generators, self._dual.reshape(3, 3, -1)).reshape(81, -1)

    def hat(self, vectors: Array) -> Array:
        """Returns the Lie algebra matrix of each vector: Li (4)."""
        return (vectors @ self._flat).reshape(*vectors.shape[:-1], 3, 3)

    def vee(self, matrices: Array) -> Array:
        return matrices.reshape(*matrices.shape[:-2], 9) @ self._dual

    def exp(self, vectors: Array) -> Array:
        """Returns the exponential map of each vector: Li (5)."""
        algebra = self.hat(vectors)
        return np.eye(3) + algebra @ _phi(algebra, _linear_norm(algebra))

    def log(self, poses: Array) -> Array:
        """Returns the logarithm in closed form. The series of Li (5) diverges for a drifted graph's large errors."""
        algebra = np.zeros_like(poses)
        algebra[..., :2, :2] = linear = _log_2x2(poses[..., :2, :2])
        algebra[..., :2, 2:] = _inverse_2x2(_phi(linear, _linear_norm(algebra))) @ poses[..., :2, 2:]
        return self.vee(algebra)

    def adjoint(self, poses: Array) -> Array:
        """Returns the adjoint matrix Ad of each pose X, so that X exp(v) = exp(Ad v) X."""
        pairs = poses.reshape(-1, 9, 1) * inverse(poses).reshape(-1, 1, 9)
        return (pairs.reshape(-1, 81) @ self._to_adjoint).reshape(*poses.shape[:-2], self.size, self.size)

    def log_jacobian(self, vectors: Array) -> Array:
        """Returns the derivative of log(exp(v) exp(d)) by d, at d = 0. It replaces the paper's numerical (9)."""
        bracket = (vectors @ self._brackets).reshape(*vectors.shape, self.size)
        return np.linalg.inv(_phi(-bracket, 2 * _linear_norm(self.hat(vectors))))


_X, _Y = [[0, 0, 1], [0, 0, 0]], [[0, 0, 0], [0, 0, 1]]
AFFINE = Group([[1, 0, 0], [0, 1, 0]], [[1, 0, 0], [0, -1, 0]], [[0, 1, 0], [1, 0, 0]], [[0, 1, 0], [-1, 0, 0]], _X, _Y)
"""Scale, stretch, shear, rotation, x and y: the order in the files of Li et al., which differs from their (3)."""
RIGID = Group(_X, _Y, [[0, -1, 0], [1, 0, 0]])
"""The rigid group, with x, y and angle in g2o's order."""


def inverse(poses: Array) -> Array:
    result = np.zeros_like(poses)
    result[..., :2, :2] = linear = _inverse_2x2(poses[..., :2, :2])
    result[..., :2, 2:], result[..., 2, 2] = -linear @ poses[..., :2, 2:], 1
    return result


def determinant(matrices: Array) -> Array:
    """Returns the determinant of each upper left 2x2 block."""
    return matrices[..., 0, 0] * matrices[..., 1, 1] - matrices[..., 0, 1] * matrices[..., 1, 0]


def _inverse_2x2(matrices: Array) -> Array:
    return matrices[..., ::-1, ::-1].swapaxes(-1, -2) * [[1, -1], [-1, 1]] / determinant(matrices)[..., None, None]


def _log_2x2(matrices: Array) -> Array:
    """Returns the matrix logarithm. With two negative eigenvalues there is none, so it is log(−M) plus a 180° turn."""
    scale = np.sqrt(determinant(matrices))[..., None, None]
    half_trace = (matrices[..., :1, :1] + matrices[..., 1:, 1:]) / (2 * scale)
    traceless = matrices / scale - half_trace * np.eye(2)
    square = -determinant(traceless)[..., None, None]
    root, flipped = np.sqrt(np.abs(square)) + 1e-150, (square >= 0) & (half_trace < 0)
    factor = np.where(square < 0, np.arctan2(root, half_trace), np.copysign(np.arcsinh(root), half_trace)) / root
    return np.log(scale) * np.eye(2) + factor * traceless + flipped * np.array([[0, -math.pi], [math.pi, 0]])


def _phi(matrices: Array, sizes: Array) -> Array:
    """Returns (exp(M) − I) / M for each matrix. `sizes` are upper bounds of the eigenvalues."""
    side = matrices.shape[-1]
    stack = np.ascontiguousarray(matrices).reshape(-1, side, side)
    return _phi_of_each(stack, np.clip(np.nan_to_num(sizes), 1e-9, 1e9).ravel(), (0,) * side).reshape(matrices.shape)


def _linear_norm(algebra: Array) -> Array:
    """Returns the norm of the linear part. Translations are nilpotent, so they do not slow a series' convergence."""
    return np.sqrt(np.einsum("...ij,...ij->...", algebra[..., :2, :2], algebra[..., :2, :2]))


@kernel
def _phi_of_each(stack: Array, sizes: Array, side: tuple[int, ...]) -> Array:
    """Computes `_phi` by scaling and squaring. `side` is a tuple, whose length is known at compile time."""
    count, results = len(side), np.empty_like(stack)
    product, square = np.empty((count, count)), np.empty((count, count))
    for index in range(len(stack)):
        result, matrix = results[index], stack[index]
        halvings = max(math.ceil(math.log2(sizes[index] / SERIES_REACH)), 0)
        step, terms = 0.5**halvings, SERIES_TERMS if sizes[index] > 1e-3 else 4
        product[:] = 0
        for term in range(terms + 1, 1, -1):
            for i in range(count):
                for j in range(count):
                    result[i, j] = (i == j) + product[i, j] * step / term
            _multiply(matrix, result, product, side)
        for _ in range(halvings):
            _multiply(result, product, square, side)
            for i in range(count):
                for j in range(count):
                    result[i, j] += square[i, j] * step / 2
            _multiply(matrix, result, product, side)
            step *= 2
    return results


@inlined
def _multiply(left: Array, right: Array, product: Array, side: tuple[int, ...]) -> None:
    for i in range(len(side)):
        for j in range(len(side)):
            total = 0.0
            for k in range(len(side)):
                total += left[i, k] * right[k, j]
            product[i, j] = total
