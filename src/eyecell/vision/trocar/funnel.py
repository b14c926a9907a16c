"""Finds the trocar's funnel in one view: a dark ellipse of a known size, in a hub of any one strong colour."""

from collections.abc import Callable

import cv2
import numpy as np

from eyecell.geometry.spatial import Array
from eyecell.vision.trocar.ellipse import DIRECTIONS, RAYS, Ellipse, along_rays, fit_ellipse, sample

DARK = 0.5
"""The funnel is darker than this fraction of the hub's brightness."""
MIN_BRIGHTNESS = 50
MIN_SATURATION = 0.3
"""Of the hub. It tells a trocar from a spot of pigment on the sclera."""
MIN_ROUNDNESS = 0.35
"""The least ratio of the funnel's short axis to its long one. It rules out a sliver at the edge of the pupil."""
MAX_SPOTS = 6
STEP = 0.5
"""Spacing of the samples on a ray, px."""

Hidden = Callable[[Array], Array]
"""Says which of the pixels (n, 2) the tool covers."""


def find_funnels(image: Array, small: Array, radius: float, hidden: Hidden) -> list[Ellipse]:
    """Returns every funnel of about `radius` pixels in a BGR image. `small` is its brightest channel at half size."""
    spots = _dark_spots(small, radius / 2)
    funnels: list[Ellipse] = []
    for centre, brightness in spots if len(spots) <= MAX_SPOTS else ():
        # The needle can cut one funnel into two spots.
        if all(np.linalg.norm(centre - known.centre) > radius for known in funnels):
            funnel = _fit_rim(image, centre, DARK * brightness, radius, hidden)
            if funnel is not None and _is_in_hub(image, funnel, hidden):
                funnels.append(funnel)
    return funnels


def _dark_spots(small: Array, radius: float) -> list[tuple[Array, float]]:
    """Returns the centre at full size of each small dark spot, and the brightness around it."""
    side = 2 * round(1.4 * radius) + 1
    around = cv2.morphologyEx(small, cv2.MORPH_CLOSE, np.ones((side, side), np.uint8))
    dark = cv2.compare(small, cv2.convertScaleAbs(around, alpha=0.8 * DARK), cv2.CMP_LT)
    dark = cv2.morphologyEx(dark, cv2.MORPH_CLOSE, np.ones((3, 3), np.uint8))
    spots = []
    for outline in cv2.findContours(dark, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)[0]:
        left, top, width, height = cv2.boundingRect(outline)
        brightness = float(around[top + height // 2, left + width // 2])
        if 0.7 * radius <= max(width, height) <= 4 * radius and brightness >= MIN_BRIGHTNESS:
            spots.append((np.array([2 * left + width - 0.5, 2 * top + height - 0.5]), brightness))
    return spots


def _fit_rim(image: Array, centre: Array, level: float, radius: float, hidden: Hidden) -> Ellipse | None:
    """Fits the places where each ray last rises through `level`, so that a needle over the middle does no harm."""
    radii = np.arange(0, 1.7 * radius, STEP)
    blue, green, red = along_rays(image, centre, radii).transpose(2, 0, 1)
    brightness = np.maximum(np.maximum(blue, green), red)
    last_dark = len(radii) - 1 - (brightness < level)[:, ::-1].argmax(axis=1)
    rays = np.flatnonzero(last_dark < len(radii) - 1)
    before, after = brightness[rays, last_dark[rays]], brightness[rays, last_dark[rays] + 1]
    rim = centre + DIRECTIONS[rays] * (STEP * (last_dark[rays] + (level - before) / (after - before)))[:, None]
    funnel = fit_ellipse(rim[~hidden(rim)], tolerance=0.4, min_inliers=RAYS // 2)
    if funnel is None or np.linalg.norm(funnel.axes[:, 1]) < MIN_ROUNDNESS * funnel.radius:
        return None
    return funnel if 0.7 < funnel.radius / radius < 1.3 else None


def _is_in_hub(image: Array, funnel: Ellipse, hidden: Hidden) -> bool:
    ring = funnel.outline(1.5)
    colours = sample(image, ring[None])[0, ~hidden(ring)]
    if len(colours) < RAYS // 2:
        return False
    brightness = colours.max(axis=1)
    colours /= brightness[:, None] + 1
    typical = np.sort(colours, axis=0)[len(colours) // 2]
    # Brightness counts too, because a pupil has the hue of a brown iris.
    is_hub = (np.abs(colours - typical).max(axis=1) < 0.12) & (
        brightness > max(DARK * brightness.max(), MIN_BRIGHTNESS)
    )
    return 1 - typical.min() > MIN_SATURATION and is_hub.mean() > 0.8
