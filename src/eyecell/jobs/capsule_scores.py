"""Scores a reconstruction of the simulated stomach against the ground truth."""

import numpy as np
from scipy.optimize import least_squares

from eyecell.dense.surfels import positions
from eyecell.evaluation.scores.metrics import Metric
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.jobs.reconstruct import Reconstruction
from eyecell.sim.stomach import Stomach

SAMPLES = 20_000


def score_capsule(result: Reconstruction, stomach: Stomach, true_poses: Array, distance: float) -> list[Metric]:
    """Returns RMS errors after similarity alignment. `distance` is the mean true depth of all pixels, m.

    A surfel is compared with the wall at the time when the surfel was last seen.
    """
    tracked, truth = result.matches > 0, true_poses[:, :3, 3]
    if tracked.sum() < 3:
        return []
    estimated = result.poses[tracked, :3, 3]
    alignment = spatial.fit_similarity(estimated, truth[tracked])
    errors = np.linalg.norm(spatial.apply(alignment, estimated) - truth[tracked], axis=1)
    length = float(np.linalg.norm(np.diff(truth, axis=0), axis=1).sum())
    surfels = result.surfels[:: len(result.surfels) // SAMPLES + 1]
    points, times = spatial.apply(alignment, positions(surfels)), surfels["seen"] + result.stamps[tracked][0]
    centre = points.mean(axis=0)

    def residuals(x: Array) -> Array:
        """Returns the distances to the wall, divided by the scale so that shrinking to a point does not lower them."""
        twist, scale = (x[:6] - 1) * ([distance] * 3 + [1] * 3), x[6]
        aligned = spatial.apply(spatial.from_twist(twist), scale * (points - centre)) + centre
        return stomach.distance(aligned, times) / scale / distance

    fitted = least_squares(residuals, np.ones(7), diff_step=1e-3, max_nfev=15).fun
    path_error, unfitted_error = 100 * _rms(errors) / length, 100 * _rms(residuals(np.ones(7)))
    return [
        Metric("trajectory_error_percent", "Trajectory error, of the path's length", path_error, "%", 1),
        Metric("surface_error_percent", "Surface error, of the viewing distance", 100 * _rms(fitted), "%", 5),
        Metric("surface_error_by_path_percent", "The same, aligned by the trajectory", unfitted_error, "%"),
    ]


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
