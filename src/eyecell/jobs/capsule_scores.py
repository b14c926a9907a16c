"""A reconstruction of the simulated stomach against its truth."""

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
    """RMS errors after similarity alignment. `distance` is the mean true depth of all pixels, m.

    A surfel is compared with the wall as that was when the surfel was last seen.
    """
    tracked, truth = result.matches > 0, true_poses[:, :3, 3]
    if tracked.sum() < 3:
        return []
    places = result.poses[tracked, :3, 3]
    alignment = spatial.fit_similarity(places, truth[tracked])
    misses = np.linalg.norm(spatial.apply(alignment, places) - truth[tracked], axis=1)
    length = float(np.linalg.norm(np.diff(truth, axis=0), axis=1).sum())
    surfels = result.surfels[:: len(result.surfels) // SAMPLES + 1]
    points, times = spatial.apply(alignment, positions(surfels)), surfels["seen"] + result.stamps[tracked][0]
    centre = points.mean(axis=0)

    def gaps(x: Array) -> Array:
        """Divided by the scale, or shrinking the surface to a point would win."""
        twist, scale = (x[:6] - 1) * ([distance] * 3 + [1] * 3), x[6]
        return (
            stomach.distance(spatial.apply(spatial.nudge(twist), scale * (points - centre)) + centre, times)
            / scale
            / distance
        )

    fitted = least_squares(gaps, np.ones(7), diff_step=1e-3, max_nfev=15).fun
    return [
        Metric(
            "trajectory_error_percent", "Trajectory error, of the path's length", 100 * _rms(misses) / length, "%", 1
        ),
        Metric("surface_error_percent", "Surface error, of the viewing distance", 100 * _rms(fitted), "%", 5),
        Metric(
            "surface_error_by_path_percent", "The same, aligned by the trajectory", 100 * _rms(gaps(np.ones(7))), "%"
        ),
    ]


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
