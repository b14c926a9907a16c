"""The spiral of Li et al., section IV-A: laps of 50 poses from (-100, 0), with noise on every edge."""

import itertools
import math

import numpy as np

from eyecell.geometry.spatial import Array
from eyecell.posegraph.graph import PoseGraph
from eyecell.posegraph.lie import AFFINE, inverse

LAP, RADIUS = 50, 100.0
LAST_SCALE = 0.8
"""Scale and radius at the last pose, relative to the first. They fall linearly; the paper gives no rate."""
NOISES = ((0.005, 0.01), (0.008, 0.02), (0.01, 0.03))
"""Table I's three cases: the standard deviation of each linear term, and of each translation."""


def spiral(
    noise: tuple[float, float], closures: int, seed: int, false_share: float = 0.0, laps: int = 5
) -> tuple[PoseGraph, Array]:
    """Returns the graph, with poses from chained odometry and the false closures last, and the true poses.

    The closures are spread evenly over the paper's 550, which join i to i + 49, 50 and 51. A false one joins two random
    poses, with the measurement of a true one.
    """
    rng, count = np.random.default_rng(seed), LAP * laps
    turns = np.outer(math.tau / LAP * np.arange(count), [0, 0, 0, -1, 0, 0])
    scales = np.outer(np.log(np.linspace(1, LAST_SCALE, count)), [1, 0, 0, 0, 0, 0])
    truth = AFFINE.exp(turns + scales) @ AFFINE.exp(np.array([0, 0, 0, 0, -RADIUS, 0]))
    dense = [(i, i + gap) for i in range(count - LAP) for gap in (49, 50, 51) if gap < 51 or i < count - 2 * LAP]
    chosen = np.array(dense)[np.linspace(0, len(dense) - 1, closures).round().astype(int)]
    pairs = np.vstack([np.column_stack([np.arange(count - 1), np.arange(1, count)]), chosen])
    exact = inverse(truth[pairs[:, 0]]) @ truth[pairs[:, 1]]
    wrong = np.sort(rng.integers(0, count, (100 * closures, 2)))
    gaps = np.diff(wrong)[:, 0]
    wrong = wrong[(gaps > 1) & ~np.isin(gaps, (49, 50, 51))][: round(false_share * closures)]
    pairs, exact = np.vstack([pairs, wrong]), np.vstack([exact, exact[rng.integers(count - 1, len(exact), len(wrong))]])
    sigmas = np.repeat(noise, (4, 2))
    measured = exact @ AFFINE.exp(np.random.default_rng([seed, 1]).normal(0, sigmas, (len(pairs), 6)))
    chained = np.array(list(itertools.accumulate(measured[: count - 1], np.matmul, initial=truth[0])))
    return PoseGraph(AFFINE, chained, pairs, measured, np.tile(np.diag(sigmas**-2), (len(pairs), 1, 1))), truth


def position_error(poses: Array, truth: Array) -> float:
    """Returns Table I's measure: the mean position error, with the first pose given and no other alignment."""
    return float(np.linalg.norm(poses[:, :2, 2] - truth[:, :2, 2], axis=1).mean())
