"""Sensor images with the estimates drawn on them."""

from dataclasses import replace

import cv2
import numpy as np

from eyecell.evaluation.reports.page import Picture, new_axes
from eyecell.geometry import planar, spatial
from eyecell.geometry.microscope import Microscope
from eyecell.geometry.spatial import Array
from eyecell.signals import NeedleState, OctVolume, RetinaMap, RetinaPose

MAP_COLOUR = np.array([0, 255, 190])
LEGEND = {"loc": "lower left", "fontsize": 8, "facecolor": "#222", "labelcolor": "white", "framealpha": 0.8}


def microscope_view(
    image: Array,
    pose: RetinaPose,
    vessels: RetinaMap,
    microscope: Microscope,
    marks: dict[str, Array] | None = None,
    first_size: tuple[int, int] | None = None,
) -> Picture:
    """Draws the map over a frame. `marks` are named points in `world`. `first_size` is the map's first frame's."""
    height, width = image.shape[:2]
    first_from_plane = np.linalg.inv(microscope.plane_from_image(*(first_size or (width, height))))
    image_from_cells = np.linalg.solve(pose.map_from_image, first_from_plane @ vessels.retina_from_cells)
    cells = np.nan_to_num(vessels.probability).astype(np.float32)
    probability = cv2.warpAffine(cells, image_from_cells[:2], (width, height))
    rgb = cv2.cvtColor(image, cv2.COLOR_GRAY2RGB if image.ndim == 2 else cv2.COLOR_BGR2RGB)
    layer = np.dstack([np.full_like(rgb, MAP_COLOUR), (170 * np.clip(2 * probability - 0.6, 0, 1)).astype(np.uint8)])
    figure, axes = new_axes("px", "", 4.8)
    axes.imshow(rgb)
    axes.imshow(layer)
    shown = {name: point for name, point in (marks or {}).items() if np.isfinite(point).all()}
    for (name, point), style in zip(shown.items(), ("wo", "y+"), strict=False):
        place = planar.apply(first_from_plane, spatial.apply(spatial.invert(microscope.pose()), point)[:2])
        axes.plot(*place, style, markersize=11, fillstyle="none", label=name, scalex=False, scaley=False)
    if shown:
        axes.legend(**LEGEND)
    caption = f"The frame at {pose.stamp:.2f} s. The vessel map, placed by the estimated pose, is green."
    return Picture("Microscope view", caption, figure)


def with_segmentation_legend(picture: Picture) -> Picture:
    """Adds to the caption what `vision.overlay.draw_segmentation` has drawn."""
    legend = " Instruments are outlined in yellow, shadows in purple and the lit field in grey. The tip has a red ring."
    return replace(picture, caption=picture.caption + legend)


def b_scan_view(volume: OctVolume, needle: NeedleState, tip_length: float) -> Picture:
    """Draws the B-scan nearest to the tracked tip, or the central one."""
    points = [needle.tip, needle.tip - tip_length * needle.axis, needle.ilm_point]
    tip, shoulder, ilm = 1e3 * spatial.apply(spatial.invert(volume.pose), points)
    (depth, scans, width), (dz, dy, dx) = volume.voxels.shape, 1e3 * volume.spacing
    scan = int(np.clip(round(tip[1] / dy), 0, scans - 1)) if needle.found else scans // 2
    figure, axes = new_axes("mm along the B-scan", "mm along the beam", 4.8)
    image, extent = volume.voxels[:, scan], (-dx / 2, (width - 0.5) * dx, (depth - 0.5) * dz, -dz / 2)
    axes.imshow(image, "gray", vmin=np.percentile(image, 5), vmax=np.percentile(image, 99.9), extent=extent)
    axes.autoscale(False)
    caption = f"The volume at {volume.stamp:.2f} s shows no needle."
    if needle.found:
        shaft = np.array([shoulder + 3 * (shoulder - tip), tip])
        axes.plot(*shaft[:, ::2].T, color="#00e5ff", linewidth=1, label="needle's axis")
        axes.plot(*tip[::2], "+", color="yellow", markersize=11, label="predicted tip" if needle.predicted else "tip")
        for name, z, colour in (("ILM", ilm[2], "#5dff7a"), ("RPE", tip[2] + 1e3 * needle.clearance, "#ff7a5d")):
            axes.plot([tip[0] - 0.15, tip[0] + 0.15], [z, z], color=colour, linewidth=1, label=name)
        axes.legend(**LEGEND)
        caption = f"The volume at {volume.stamp:.2f} s. OCT sees only the needle's top, and nothing in its shadow."
    return Picture("OCT B-scan", caption, figure)
