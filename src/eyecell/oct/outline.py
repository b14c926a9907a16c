"""Estimates the direction and width of a needle of any shape from its outline, in frame `oct`."""

from dataclasses import dataclass

import numpy as np

from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.oct.robust import fit_line

SLICE = 40e-6
"""The least thickness of the slices across the needle, m."""
MIN_SLICES = 4
MAX_STEP = 0.3
"""The largest fraction of neighbouring A-scans whose echoes differ much in depth. With more, they are noise."""
END_LENGTH = 350e-6
"""The length at the needle's end that must not touch the volume's side, m."""
POINTED = 0.35
"""The largest width of a pointed end, as a fraction of the shaft's width."""


@dataclass(frozen=True)
class Outline:
    axis: Array
    """The unit vector toward the end that is inside the volume."""
    widths: tuple[float, float]
    """The widths of the end and of the rest of the needle, m."""
    pointed: bool
    """True if it narrows to a point. The tip is then at its end, even if that touches the volume's side."""
    grazing: bool
    """True if only its side may be in the volume, so that the visible end may be a shoulder."""


def trace_outline(points: Array, entering: Array, spacing: Array) -> Outline | None:
    """Returns the outline, or None unless the points form one long surface from outside. `spacing` is dz, dy, dx."""
    if not len(entering) or not _is_a_surface(points):
        return None
    thickness = max(SLICE, 2 * spacing[2], 2 * spacing[1] * (np.ptp(points[:, 1]) > 8 * spacing[1]))
    heading = _first_heading(points, entering, spacing)
    for _ in range(2):
        along, middles, tops, widths, cut = _slices(points, entering, heading, thickness)
        if len(along) < MIN_SLICES:
            return None
        if np.count_nonzero(~cut) >= MIN_SLICES:
            heading = spatial.unit(heading + fit_line(along[~cut], middles[~cut])[1] * _left_of(heading))
    axis = spatial.unit(np.append(heading, np.median(np.diff(tops) / np.diff(along))))
    end_width, width = float(np.median(widths[-3:])), float(np.percentile(widths, 75))
    pointed = np.count_nonzero(cut[len(cut) // 2 :]) <= 2 and widths[-2:].max() < POINTED * width
    at_end = entering[entering[:, :2] @ heading > min(along[-3], along[-1] - END_LENGTH), 1]
    grazing = len(at_end) > 0 and np.ptp(at_end) < spacing[1] / 2 and not pointed
    return Outline(axis, (end_width, width), bool(pointed), bool(grazing))


def _is_a_surface(points: Array) -> bool:
    steps = np.diff(points, axis=0)
    jumps = np.abs(steps[:, 2]) > np.minimum(6 * np.abs(steps[:, 0]), 150e-6) + 60e-6
    return len(steps) > 10 and np.mean(jumps) < MAX_STEP


def _first_heading(points: Array, entering: Array, spacing: Array) -> Array:
    """Returns a first direction in x and y. In a narrow stack, it assumes the needle descends along the B-scans."""
    flat = points[:, :2] - points[:, :2].mean(axis=0)
    is_narrow_stack = len(entering) > np.ptp(points[:, 0]) / spacing[2] / 2 and np.ptp(points[:, 1]) < 0.5e-3
    if is_narrow_stack or not flat[:, 1].any():
        return np.array([1.0 if flat[:, 0] @ points[:, 2] > 0 else -1.0, 0.0])
    heading = np.linalg.eigh(flat.T @ flat)[1][:, 1]
    return heading if (points[:, :2].mean(axis=0) - entering[:, :2].mean(axis=0)) @ heading > 0 else -heading


def _slices(points: Array, entering: Array, heading: Array, thickness: float) -> tuple[Array, ...]:
    """Returns each slice's position, middle, least depth and width, and whether the volume's side cuts it."""
    along, across = points[:, :2] @ heading, points[:, :2] @ _left_of(heading)
    numbers = ((along - along.min()) / thickness).astype(int)
    order = np.argsort(numbers, kind="stable")
    used, starts = np.unique(numbers[order], return_index=True)
    low, high = np.minimum.reduceat(across[order], starts), np.maximum.reduceat(across[order], starts)
    cut = np.isin(used, ((entering[:, :2] @ heading - along.min()) / thickness).astype(int))
    tops = np.minimum.reduceat(points[order, 2], starts)
    return along.min() + (used + 0.5) * thickness, (low + high) / 2, tops, high - low, cut


def _left_of(heading: Array) -> Array:
    return np.array([-heading[1], heading[0]])
