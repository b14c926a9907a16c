"""Draws the tracker's results on the B-scan through the needle."""

import cv2
import numpy as np

from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.oct.layer import fill_layer, measured_scans
from eyecell.oct.surfaces import Surfaces
from eyecell.signals import NeedleState, OctVolume

ILM, RPE, NEEDLE, TIP = (122, 255, 93), (93, 122, 255), (255, 229, 0), (0, 255, 255)
"""The colours, as blue, green and red."""
WIDTH, DASH = 640, 5


def draw_b_scan(volume: OctVolume, surfaces: Surfaces, needle: NeedleState) -> tuple[Array, float]:
    """Returns a BGR slice along the needle, or else the central B-scan, and the size of its square pixels, m."""
    (depth, scans, width), (dz, dy, dx) = volume.voxels.shape, volume.spacing.tolist()
    extent = np.array([(width - 1) * dx, (scans - 1) * dy])
    tip, axis = spatial.apply(spatial.invert(volume.pose), needle.tip), needle.axis @ volume.pose[:3, :3]
    through = tip[:2] if needle.found else np.array([0.0, scans // 2 * dy])
    heading = spatial.unit(axis[:2]) * np.copysign(1, axis[0]) if needle.found and scans > 1 else np.array([1.0, 0.0])
    pixel = max(extent.max(), depth * dz) / WIDTH
    along = np.arange(-2 * WIDTH, 2 * WIDTH) * pixel
    cells = np.rint((through + along[:, None] * heading) / [dx, dy]).astype(int)
    inside = ((cells >= 0) & (cells < [width, scans])).all(axis=1)
    inside[np.abs(cells - [width / 2, scans / 2]).sum(axis=1).argmin()] = True
    along, (columns, rows) = along[inside], np.clip(cells[inside], 0, [width - 1, scans - 1]).T
    cut = np.ascontiguousarray(volume.voxels[:, rows, columns])
    resized = cv2.resize(cut, (len(along), round(depth * dz / pixel)), interpolation=cv2.INTER_AREA)
    picture = cv2.cvtColor(resized, cv2.COLOR_GRAY2BGR)
    for points, colour in ((surfaces.ilm, ILM), (surfaces.rpe, RPE)):
        heights = fill_layer(points, (scans, width), volume.spacing[1:])[rows, columns]
        measured = measured_scans(points, (scans, width), volume.spacing[1:], surfaces.group)[rows, columns]
        _draw_layer(picture, np.column_stack([along - along[0], heights]) / pixel, measured, colour)
    if needle.found:
        end, back = np.array([-along[0], tip[2]]) / pixel, -np.array([axis[:2] @ heading, axis[2]])
        _draw_line(picture, np.array([end + 8 * back, end + 1e-3 / pixel * back]), NEEDLE)
        cv2.circle(picture, np.rint(16 * end).astype(int).tolist(), 16 * 5, TIP, 1, cv2.LINE_AA, 4)
    return picture, pixel


def _draw_layer(picture: Array, points: Array, measured: Array, colour: tuple[int, int, int]) -> None:
    """Draws a solid line where the layer was measured, and dashes where it is interpolated."""
    for run in np.split(np.arange(len(points)), 1 + np.flatnonzero(np.diff(measured))):
        for piece in [run] if measured[run[0]] else np.split(run, np.arange(DASH, len(run), DASH))[::2]:
            _draw_line(picture, points[piece], colour)


def _draw_line(picture: Array, points: Array, colour: tuple[int, int, int]) -> None:
    if np.isfinite(points).all():
        fixed_point = np.rint(16 * points.clip(-1e5, 1e5)).astype(np.int32)
        cv2.polylines(picture, [fixed_point], False, colour, 1, cv2.LINE_AA, 4)
