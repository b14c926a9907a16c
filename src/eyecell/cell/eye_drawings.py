"""The eye as the cell believes it to be, for rviz2. A malformed model draws nothing."""

import numpy as np

from eyecell.cell.believed_eye import ZONE, BelievedEye, segments_of
from eyecell.messages.drawings import Cloud, Lines

RETINA_SIDE = 140
"""The retina's points along one side. They then lie closer than 0.1 mm, the smallest size that rviz2 gives a point."""
LINE_WIDTH, LIFT = 40e-6, np.array([0, 0, 0.1e-3])
CROSS = 0.12e-3 * np.array([[[-1, 0, 0], [1, 0, 0]], [[0, -1, 0], [0, 1, 0]]])
"""The segments that mark a place of the plan, m."""


def draw_outline(stamp: float, eye: BelievedEye) -> Lines:
    """Returns the wall, the lens, the trocar, the fovea, the disc and the plan."""
    if not eye.is_drawable:
        return Lines(stamp, [], LINE_WIDTH)
    groups = [*eye.outlines(), *((segments_of(ring + LIFT), ZONE) for ring in eye.zones().values())]
    groups += [(place + LIFT + CROSS, colour.tolist()) for place, colour in zip(*eye.targets(), strict=True)]
    return Lines(stamp, [(segments, (blue, green, red)) for segments, (red, green, blue) in groups], LINE_WIDTH)


def draw_retina(stamp: float, eye: BelievedEye) -> Cloud:
    points, colours = eye.retina_cloud(RETINA_SIDE) if eye.is_drawable else np.zeros((2, 0, 3))
    return Cloud(stamp, [(points, colours[:, ::-1])])
