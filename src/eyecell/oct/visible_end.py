"""Where a needle of any shape visibly ends, on its top surface, in frame `oct`."""

from collections import deque

import numpy as np

from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.oct.robust import fit_line, fit_robustly

END = 300e-6
"""How much of the needle places its end, m."""
ANCHOR_AREA = 0.1e-6
"""m²."""
SAME_END = 120e-6
"""Ends that lie this near each other, seen from their anchors, differ by noise alone, m."""


class VisibleEnd:
    """A thin point gives so few echoes that one volume places it badly.

    The anchor, which is the centre of the surface just behind it, is steadier. So the step between the two is learned.
    """

    def __init__(self) -> None:
        self._steps: deque[Array] = deque(maxlen=200)

    def update(self, points: Array, axis: Array, spacing: Array) -> Array:
        turn = spatial.rotation_about(np.array([0.0, 0.0, np.arctan2(axis[1], axis[0])]))
        local = points @ turn
        local = local[np.argsort(-local[:, 0])]
        end = _end(local[local[:, 0] > local[0, 0] - END], spacing)
        if len(local) * spacing[1] * spacing[2] < 3 * ANCHOR_AREA:
            return turn @ end  # The volume's side would cut into the anchor.
        anchor = _anchor(local, spacing)
        step = end - anchor
        self._steps.append(step)
        usual = np.median(self._steps, axis=0)
        return turn @ (anchor + (usual if spatial.length(step - usual) < SAME_END else step))


def _end(last: Array, spacing: Array) -> Array:
    """Between A-scans. The area of surface behind a tip grows smoothly with the distance, so it leads back to it."""
    along, area = last[:, 0].copy(), (np.arange(len(last)) + 0.5) / len(last)
    terms = np.column_stack([np.ones(len(last)), np.sqrt(area), area])
    reach = fit_robustly(terms, along, np.ones(len(last)), np.array([1e-12, 1e-2, 1e-2]), 1e-4)[0][0]
    reach = min(max(reach, along[0] - spacing[2]), along[0] + max(spacing[1:]))
    # A bevel has two rims at different depths, and both lead to the tip.
    return np.array([reach, *(fit_line(along - reach, last[:, k], least_scatter=1e-4)[0] for k in (1, 2))])


def _anchor(local: Array, spacing: Array) -> Array:
    last = local[: max(round(ANCHOR_AREA / (spacing[1] * spacing[2])), 2)]
    return np.average(last, axis=0, weights=np.minimum(np.linspace(2, 0, len(last)), 1))
