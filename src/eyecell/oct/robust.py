"""Weighted least squares for the small fits that every volume needs."""

import numpy as np

from eyecell.core.kernels import kernel
from eyecell.geometry.spatial import Array


@kernel
def solve_weighted(terms: Array, values: Array, weights: Array, ridge: Array, pull: Array) -> Array:
    """Minimises Σ weight · (terms · x − value)² + Σ ridge · (x − pull)², by elimination."""
    count = terms.shape[1]
    system = np.zeros((count, count + 1))
    for index in range(len(terms)):
        for i in range(count):
            weighted = weights[index] * terms[index, i]
            system[i, count] += weighted * values[index]
            for j in range(count):
                system[i, j] += weighted * terms[index, j]
    for i in range(count):
        system[i, i], system[i, count] = system[i, i] + ridge[i], system[i, count] + ridge[i] * pull[i]
    for i in range(count):
        for row in range(count):
            factor = system[row, i] / system[i, i] if row != i else 0.0
            for j in range(count + 1):
                system[row, j] -= factor * system[i, j]
    solution = np.empty(count)
    for i in range(count):
        solution[i] = system[i, count] / system[i, i]
    return solution


@kernel
def fit_robustly(terms: Array, values: Array, trust: Array, ridge: Array, least_scatter: float) -> tuple[Array, float]:
    """Returns the coefficients and the inliers' scatter, by iteratively reweighted least squares (Tukey weights)."""
    weights, zero, scatter = trust.copy(), np.zeros(terms.shape[1]), 1e30
    coefficients, residuals = zero, np.empty(len(values))
    for _ in range(7):
        coefficients, total, count = solve_weighted(terms, values, weights, ridge, zero), 0.0, 1e-30
        for index in range(len(values)):
            residuals[index] = values[index]
            for i in range(len(coefficients)):
                residuals[index] -= terms[index, i] * coefficients[i]
            total, count = total + weights[index] * abs(residuals[index]), count + weights[index]
        scatter = max(1.35 * total / count, least_scatter)
        for index in range(len(values)):
            weights[index] = trust[index] * max(1 - (residuals[index] / (4 * scatter)) ** 2, 0.0) ** 2
    return coefficients, scatter


def fit_line(x: Array, y: Array, least_scatter: float = 1e-5) -> Array:
    """Returns the intercept and the slope of a robust line. x and y are in metres."""
    terms = np.column_stack([np.ones(len(x)), 1e3 * x])
    return fit_robustly(terms, y.copy(), np.ones(len(x)), np.full(2, 1e-12), least_scatter)[0] * [1, 1e3]
