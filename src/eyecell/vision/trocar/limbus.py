"""Finds the limbus, where the iris meets the white of the eye.

From the side, its far edge can lie on the eye's rim, with no white behind it. So only one view must show all of it.
That ellipse fixes the circle but for its size, which the edges in the other view then give.
"""

import cv2
import numpy as np

from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.geometry.wide_camera import WideCamera
from eyecell.vision.trocar.ellipse import DIRECTIONS, RAYS, along_rays, fit_ellipse

RADII = np.linspace(4.5e-3, 7e-3, 400)
"""The radii that a limbus may have, m."""
TOLERANCE = 0.12e-3
"""How far an edge may lie from the circle, m."""
MIN_WHOLE, MIN_PART = round(0.75 * RAYS), round(0.4 * RAYS)
"""The least number of edges on the limbus in one view, and in the other."""
MIN_RISE = 20
"""Of the darkest channel, from the iris to the sclera, in grey levels."""
GAP = 2
"""An edge is the difference between the samples that lie this far before and after it."""


def find_limbus_edges(brightest: Array, darkest: Array, scale: float) -> Array:
    """Returns likely pixels (n, 2) of the limbus at full size, from a view's extreme channels at half size.

    `scale` is in pixels per metre at full size. The search starts from the pupil, which is the darkest patch.
    """
    side = max(round(3e-3 * scale / 2), 1)
    pupil = np.array(cv2.minMaxLoc(cv2.blur(brightest, (side, side)))[2], float)
    radii = np.arange(1.5e-3 * scale / 2, 1.4 * RADII[-1] * scale / 2 + 4 * GAP)
    whiteness = along_rays(darkest, pupil, radii)
    # Weighted by what follows, the rise into the sclera beats the one from the pupil into a pale iris.
    rise = whiteness[:, 2 * GAP :] - whiteness[:, : -2 * GAP]
    best = (rise * whiteness[:, 2 * GAP :] ** 2)[:, GAP:-GAP].argmax(axis=1)
    window = best[:, None] + np.arange(2 * GAP + 1)
    weights = np.maximum(np.take_along_axis(rise, window, axis=1), 1e-3) ** 2
    edges = radii[GAP] + (weights * window).sum(axis=1) / weights.sum(axis=1)
    return (2 * (pupil + DIRECTIONS * edges[:, None]) + 0.5)[weights[:, GAP] > MIN_RISE**2]


def locate_limbus(camera: WideCamera, edges: list[Array]) -> Array | None:
    """Returns the circle's centre in the optical frame, m, or None unless both views' edges show one circle."""
    for whole, part in ((0, 1), (1, 0)):
        if (ellipse := fit_ellipse(edges[whole], tolerance=1.5, min_inliers=MIN_WHOLE)) is None:
            continue
        rays, lens = camera.rays(edges[part], part), camera.lens(part) - camera.lens(whole)
        circles = _unit_circles(camera.rays(ellipse.outline(1.0), whole))
        count, centre = max((_fit_size(*circle, lens, rays) for circle in circles), key=lambda fit: fit[0])
        if count >= MIN_PART:
            return camera.lens(whole) + centre
    return None


def _unit_circles(rays: Array) -> list[tuple[Array, Array]]:
    """Returns the centre and the normal of the two circles of radius 1 that lie on a cone of rays (n, 3)."""
    x, y, z = rays.T
    a, b, c, d, e, f = np.linalg.svd(np.column_stack([x * x, y * y, z * z, 2 * x * y, 2 * x * z, 2 * y * z]))[2][-1]
    cone = np.array([[a, d, e], [d, b, f], [e, f, c]])
    (low, middle, high), axes = np.linalg.eigh(cone)
    circles = []
    for sign in (-1, 1):
        normal = spatial.unit(axes @ (np.sqrt(middle - low), 0, sign * np.sqrt(high - middle)))
        # In perspective the ellipse's centre is not the circle's, which is the pole of the plane's horizon.
        pole = np.linalg.solve(cone, normal)
        centre = pole / pole[2]
        on_circle = rays[0] * (normal @ centre) / (normal @ rays[0])
        circles.append((centre / spatial.length(on_circle - centre), normal))
    return circles


def _fit_size(centre: Array, normal: Array, lens: Array, rays: Array) -> tuple[int, Array]:
    """Scales a unit circle so that most rays from `lens` meet it. Returns their number, and its centre."""
    centres = RADII[:, None, None] * centre - lens
    hits = rays * ((centres @ normal) / (rays @ normal))[..., None]
    misses = np.abs(np.linalg.norm(hits - centres, axis=-1) - RADII[:, None])
    best = (np.minimum(misses, TOLERANCE) ** 2).sum(axis=1).argmin()
    return int((misses[best] < TOLERANCE).sum()), RADII[best] * centre
