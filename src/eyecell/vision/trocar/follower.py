"""Follows the trocar from one pair of images to the next, while the tool is outside the eye."""

from collections import deque

from eyecell.geometry import spatial
from eyecell.geometry.shaft import Line, line_of
from eyecell.geometry.spatial import Array
from eyecell.signals import Stamped
from eyecell.vision.trocar.locator import Sighting, TrocarLocator

POSES_KEPT = 500
MAX_POSE_GAP = 0.06
"""The longest time between the two poses that the tool's pose for an image is interpolated from, s."""
MAX_JUMP = 0.2e-3
"""How far the tool that is seen may move against the robot's report between two sightings, m."""
INSIDE_DEPTH, INSIDE_RADIUS = 0.3e-3, 3e-3
"""The tool is inside once its tip is this far past the trocar, and its shaft this near to it, m."""


class TrocarFollower:
    """Trusts a sighting only if it agrees with the one before. It does not average, because the eye can move."""

    def __init__(self, locator: TrocarLocator) -> None:
        self._locator = locator
        self._poses: deque[Stamped[Array]] = deque(maxlen=POSES_KEPT)
        self._trocar: Array | None = None
        self._tool_offset: Array | None = None

    def add_pose(self, pose: Stamped[Array]) -> None:
        """Stores the robot's unbent tool, as world_from_tool."""
        self._poses.append(pose)

    @property
    def is_inside(self) -> bool:
        """Whether the tool has gone through the trocar. The trocar then bends it, so it is no reference any more."""
        if self._trocar is None:
            return False
        tip, axis = line_of(self._poses[-1].value)
        past = tip - self._trocar
        return past @ axis > INSIDE_DEPTH and spatial.length(spatial.across(past, axis)) < INSIDE_RADIUS

    def update(self, pair: Stamped[Array]) -> Sighting:
        """Returns what a side-by-side BGR pair shows, at the time of its stamp."""
        if (tool := self._tool_at(pair.stamp)) is None:
            return Sighting(doubt="the robot's pose at the time of the image is not known")
        sighting = self._locator.locate(pair.value, tool)
        if sighting.tool_offset is None:
            return sighting
        # The offset is an error of calibration, so it stays. A wrong stamp or a wrong detection makes it jump.
        before, self._tool_offset = self._tool_offset, sighting.tool_offset
        if before is None or spatial.length(sighting.tool_offset - before) > MAX_JUMP:
            return Sighting(doubt="the sighting is not confirmed by the one before")
        self._trocar = sighting.trocar
        return sighting

    def _tool_at(self, stamp: float) -> Line | None:
        after = None
        for before in reversed(self._poses):
            if abs(before.stamp - stamp) < 1e-4:
                return line_of(before.value)
            if before.stamp < stamp:
                if after is None or after.stamp - before.stamp > MAX_POSE_GAP:
                    return None
                share = (stamp - before.stamp) / (after.stamp - before.stamp)
                tip, axis = line_of(before.value + share * (after.value - before.value))
                return Line(tip, spatial.unit(axis))
            after = before
        return None
