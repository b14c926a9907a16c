"""Locates the trocar and the limbus in the robot's own coordinates, from one pair of images and the tool's pose.

The camera and the robot are each off their calibration by more than the funnel's radius. So both points are measured
from the tool as the camera sees it, and then added to the tool as the robot reports it. That cancels every error but
a turn about the shaft, whose effect shrinks to nothing as the shaft lines up with the funnel.
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from eyecell.errors import InputError
from eyecell.files.tool import Tool
from eyecell.geometry import spatial
from eyecell.geometry.shaft import Line
from eyecell.geometry.spatial import Array
from eyecell.geometry.wide_camera import WideCamera
from eyecell.vision.trocar.funnel import find_funnels
from eyecell.vision.trocar.limbus import find_limbus_edges, locate_limbus
from eyecell.vision.trocar.settings import TrocarSettings
from eyecell.vision.trocar.shaft import ToolImage, find_tool

MAX_ROW_GAP = 1.5
"""Largest difference between the rows at which the two views show one point, px."""
MAX_STEP_GAP = 3.0
"""The same for the shaft's end. It is less sharp, and its error counts only along the shaft."""
MAX_TILT = math.radians(4)
"""Largest angle between the shaft that is seen and the one that the robot reports."""
FROM_LIMBUS = (6e-3, 14e-3)
"""The least and the greatest distance of a trocar from the limbus's centre, m."""
LEVER = 5e-3
"""The length of shaft from which its direction is computed, m."""


@dataclass(frozen=True)
class Sighting:
    """Points are in the robot's `world`, m."""

    trocar: Array | None = None
    limbus: Array | None = None
    tool_offset: Array | None = None
    """The tool that is seen, less the one that the robot reports, in the optical frame."""
    doubt: str = ""
    """Why there is no trocar."""


class _UnsureError(Exception):
    """The images do not show beyond doubt where the trocar is."""


class TrocarLocator:
    """Judges each pair of images alone."""

    def __init__(self, settings: TrocarSettings, camera: WideCamera, tool: Tool) -> None:
        self._settings, self._camera, self._tool = settings, camera, tool
        self._optical_from_world = spatial.invert(camera.pose())
        self._needle_length = tool.needle.tip_length + tool.needle.body_length

    def locate(self, pair: Array, tool: Line) -> Sighting:
        """Returns what a side-by-side BGR pair shows. `tool` is the robot's unbent tool at the time of the pair."""
        width, height = self._camera.size
        if pair.shape != (height, 2 * width, 3):
            raise InputError(f"it must be two colour views of {width}x{height} side by side, as wide_camera.size says")
        try:
            return self._locate([pair[:, :width], pair[:, width:]], tool)
        except _UnsureError as doubt:
            return Sighting(doubt=str(doubt))

    def _locate(self, views: list[Array], tool: Line) -> Sighting:
        # From here on, a Line starts at the step between the shaft and the needle.
        step = tool.tip - self._needle_length * tool.axis
        expected = Line(spatial.apply(self._optical_from_world, step), self._optical_from_world[:3, :3] @ tool.axis)
        seen = self._find_shaft(views, expected)
        brightest, darkest = zip(*map(_extreme_channels, views), strict=True)
        trocar = self._find_trocar(views, brightest, seen)
        scale = self._camera.focal_length / trocar[2]
        limbus = locate_limbus(self._camera, [find_limbus_edges(brightest[k], darkest[k], scale) for k in (0, 1)])
        if limbus is not None and not FROM_LIMBUS[0] < spatial.length(trocar - limbus) < FROM_LIMBUS[1]:
            raise _UnsureError("the trocar is not on the sclera beside the limbus")
        turn = self._optical_from_world[:3, :3].T @ spatial.rotation_about(spatial.cross(seen.axis, expected.axis))
        robot_from_optical = spatial.transform(step - turn @ seen.tip, turn)
        return Sighting(
            spatial.apply(robot_from_optical, trocar),
            None if limbus is None else spatial.apply(robot_from_optical, limbus),
            seen.tip - expected.tip,
        )

    def _find_shaft(self, views: list[Array], expected: Line) -> Line:
        """Returns the shaft in the optical frame."""
        images = [self._draw_tool(expected, view) for view in (0, 1)]
        reach = round(self._settings.search_radius * self._camera.focal_length / expected.tip[2])
        left = find_tool(views[0], images[0], reach)
        right = left and find_tool(views[1], images[1], reach)
        if left is None or right is None:
            raise _UnsureError("the tool is not seen")
        rows = (left.step[1] + right.step[1]) / 2 + np.array([0, reach * left.up[1]])
        step, above = self._camera.triangulate(_on_rows(left, rows), _on_rows(right, rows))
        seen = Line(step, spatial.unit(step - above))
        if abs(left.step[1] - right.step[1]) > MAX_STEP_GAP:
            raise _UnsureError("the two views disagree about the tool")
        is_near = spatial.length(seen.tip - expected.tip) < self._settings.search_radius
        if not (is_near and seen.axis @ expected.axis > math.cos(MAX_TILT)):
            raise _UnsureError("the tool is not where the robot reports it")
        return seen

    def _find_trocar(self, views: list[Array], brightest: tuple[Array, ...], shaft: Line) -> Array:
        """Returns the funnel's centre in the optical frame."""
        size = self._camera.focal_length * self._settings.funnel_diameter / 2
        radius = size / (shaft.tip[2] + LEVER * shaft.axis[2])
        found = [find_funnels(views[k], brightest[k], radius, self._draw_tool(shaft, k).covers) for k in (0, 1)]
        if max(map(len, found)) > 1:
            raise _UnsureError("more than one trocar is seen")
        if not all(found):
            raise _UnsureError("no trocar is seen")
        (left,), (right,) = found
        centre = self._camera.triangulate(left.centre, right.centre)
        has_its_size = all(0.8 < funnel.radius * centre[2] / size < 1.2 for funnel in (left, right))
        if abs(left.centre[1] - right.centre[1]) > MAX_ROW_GAP or not has_its_size:
            raise _UnsureError("the two views disagree about the trocar")
        return centre

    def _draw_tool(self, shaft: Line, view: int) -> ToolImage:
        """Returns how a shaft in the optical frame looks in one view."""
        points = shaft.tip + np.outer([0, -LEVER, self._needle_length], shaft.axis)
        if not (np.isfinite(points).all() and 0.01 < shaft.tip[2] < 1):
            raise _UnsureError("the tool is not in front of the camera")
        step, above, tip = self._camera.project(points, view)
        scale = self._camera.focal_length / shaft.tip[2]
        # Depth comes from the shift along the rows, which a shaft that lies along them does not show.
        if abs(above[1] - step[1]) < 0.3 * LEVER * scale:
            raise _UnsureError("the tool points at the camera, or lies along its rows")
        radii = scale * self._tool.shaft.diameter / 2, scale * self._tool.needle.body_diameter / 2
        bulge = abs(float(shaft.axis @ spatial.unit(shaft.tip - self._camera.lens(view))))
        return ToolImage(step, spatial.unit(above - step), *radii, spatial.length(tip - step), bulge)


def _on_rows(tool: ToolImage, rows: Array) -> Array:
    """Returns the pixels at which the tool's centre line crosses these rows."""
    return tool.step + np.outer((rows - tool.step[1]) / tool.up[1], tool.up)


def _extreme_channels(image: Array) -> tuple[Array, Array]:
    """Returns the brightest and the darkest channel at half size. A hub is bright in one, and the sclera in both."""
    blue, green, red = cv2.split(cv2.resize(image, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA))
    return cv2.max(cv2.max(blue, green), red), cv2.min(cv2.min(blue, green), red)
