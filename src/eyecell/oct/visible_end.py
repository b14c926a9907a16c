"""Locates the visible end of a needle of any shape, on its top surface, in frame `oct`."""

from collections import deque

import numpy as np

from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.oct.robust import fit_line, fit_robustly

END = 300e-6
"""The length at the needle's end that is used to locate the end, m."""
ANCHOR_AREA = 0.1e-6
"""The area of the surface behind the end whose centroid is the anchor, m²."""
SAME_END = 120e-6
"""Offsets from the anchor to the end that differ by less than this differ only by noise, m."""


class VisibleEnd:
    """Locates the end from an anchor: the centroid of the surface just behind it, plus the median offset so far.

    A thin point gives so few echoes that one volume locates it badly. The anchor is less noisy.
    """

    def __init__(self) -> None:
        self._offsets: deque[Array] = deque(maxlen=200)

    def update(self, points: Array, axis: Array, spacing: Array) -> Array:
        rotation = spatial.rotation_about(np.array([0.0, 0.0, np.arctan2(axis[1], axis[0])]))
        local = points @ rotation
        local = local[np.argsort(-local[:, 0])]
        end = _extrapolate_end(local[local[:, 0] > local[0, 0] - END], spacing)
        if len(local) * spacing[1] * spacing[2] < 3 * ANCHOR_AREA:
            return rotation @ end  # The volume's side would cut into the anchor.
        behind = local[: max(round(ANCHOR_AREA / (spacing[1] * spacing[2])), 2)]
        anchor = np.average(behind, axis=0, weights=np.minimum(np.linspace(2, 0, len(behind)), 1))
        offset = end - anchor
        self._offsets.append(offset)
        median = np.median(self._offsets, axis=0)
        return rotation @ (anchor + (median if spatial.length(offset - median) < SAME_END else offset))


def _extrapolate_end(last: Array, spacing: Array) -> Array:
    """Returns the end between A-scans. The area behind a tip grows smoothly with distance, so it extrapolates to 0."""
    along, area = last[:, 0].copy(), (np.arange(len(last)) + 0.5) / len(last)
    terms = np.column_stack([np.ones(len(last)), np.sqrt(area), area])
    end = fit_robustly(terms, along, np.ones(len(last)), np.array([1e-12, 1e-2, 1e-2]), 1e-4)[0][0]
    end = min(max(end, along[0] - spacing[2]), along[0] + max(spacing[1:]))
    # A bevel has two rims at different depths, and both lead to the tip.
    return np.array([end, *(fit_line(along - end, last[:, k], least_scatter=1e-4)[0] for k in (1, 2))])
