"""Finds the limbus, where the iris meets the white of the eye."""

import cv2
import numpy as np

from eyecell.geometry.spatial import Array
from eyecell.geometry.wide_camera import WideCamera
from eyecell.vision.trocar.ellipse import DIRECTIONS, RAYS, Ellipse, along_rays, fit_ellipse

RADII = (4.5e-3, 7e-3)
"""The smallest and the largest radius that a limbus may have, m."""
MAX_RESIDUAL = 0.15e-3
"""How far the triangulated outline may be from a flat circle, as an RMS, m."""
GAP = 2
"""An edge is the difference between the samples that lie this far before and after it."""


def find_limbus(brightest: Array, darkest: Array, scale: float) -> Ellipse | None:
    """Returns the limbus at full size, from one view's brightest and darkest channel at half size.

    `scale` is in pixels per metre at full size. The search starts from the pupil, which is the darkest patch.
    """
    side = round(3e-3 * scale / 2)
    pupil = np.array(cv2.minMaxLoc(cv2.blur(brightest, (side, side)))[2], float)
    radii = np.arange(1.5e-3 * scale / 2, 1.4 * RADII[1] * scale / 2)
    whiteness = along_rays(darkest, pupil, radii)
    # Weighted by what follows, the rise into the sclera beats the one from the pupil into a pale iris.
    rise = whiteness[:, 2 * GAP :] - whiteness[:, : -2 * GAP]
    best = (rise * whiteness[:, 2 * GAP :])[:, GAP:-GAP].argmax(axis=1)
    window = best[:, None] + np.arange(2 * GAP + 1)
    weights = np.maximum(np.take_along_axis(rise, window, axis=1), 1e-3) ** 2
    edges = radii[GAP] + (weights * window).sum(axis=1) / weights.sum(axis=1)
    points = 2 * (pupil + DIRECTIONS * edges[:, None]) + 0.5
    return fit_ellipse(points[weights[:, GAP] > 20**2], tolerance=1.5, min_inliers=round(0.6 * RAYS))


def limbus_centre(camera: WideCamera, left: Ellipse, right: Ellipse) -> Array | None:
    """Returns the circle's centre in the optical frame, or None unless both ellipses show one circle.

    In perspective an ellipse's centre is not the circle's, so this triangulates the outline, row by row.
    """
    half_height = min(np.linalg.norm(left.axes[1]), np.linalg.norm(right.axes[1]))
    rows = (left.centre[1] + right.centre[1]) / 2 + half_height * np.linspace(-0.75, 0.75, 7)
    points = camera.triangulate(left.crossings(rows), right.crossings(rows)).reshape(-1, 3)
    middle = points.mean(axis=0)
    frame = np.linalg.svd(points - middle, full_matrices=False)[2]
    x, y, z = frame @ (points - middle).T
    centre_x, centre_y, _ = np.linalg.lstsq(np.column_stack([2 * x, 2 * y, np.ones_like(x)]), x * x + y * y, None)[0]
    radii = np.hypot(x - centre_x, y - centre_y)
    if not RADII[0] < radii.mean() < RADII[1] or radii.var() + z.var() > MAX_RESIDUAL**2:
        return None
    return middle + centre_x * frame[0] + centre_y * frame[1]
