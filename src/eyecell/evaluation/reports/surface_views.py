"""Pictures of a surfel map and the camera's path through it."""

import numpy as np
from matplotlib.figure import Figure

from eyecell.dense.filters import dilate, fill
from eyecell.dense.surfels import colours, positions
from eyecell.evaluation.reports.page import Picture, new_axes
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array

SIDE, MAX_POINTS = 520, 700_000


def surface_pictures(surfels: Array, poses: Array) -> list[Picture]:
    surfels = surfels[:: len(surfels) // MAX_POINTS + 1]
    cut = "Walls that face away are left out. The line is the camera's path."
    views = [
        ("Surface", f"From behind the first camera. {cut}", 0.0, True),
        ("Shape", "The same, lit from the side and without its colour.", 0.0, False),
        ("Surface from above", f"Tilted by 60 degrees. {cut}", np.radians(60), True),
    ]
    return [Picture(title, caption, _draw(surfels, poses, tilt, coloured)) for title, caption, tilt, coloured in views]


def _draw(surfels: Array, poses: Array, tilt: float, coloured: bool) -> Figure:
    """Draws an orthographic view, with the nearest surfel painted last."""
    turn = spatial.rotation_about(np.array([tilt, 0, 0]))
    points, path = positions(surfels) @ turn.T, poses[:, :3, 3] @ turn.T
    normals = np.column_stack([surfels["nx"], surfels["ny"], surfels["nz"]]) @ turn.T
    low, high = np.percentile(points[:, :2], [0.2, 99.8], axis=0)
    low, high = np.minimum(low, path[:, :2].min(axis=0)), np.maximum(high, path[:, :2].max(axis=0))
    pixel = max((high - low).max() / SIDE, float(np.median(surfels["radius"])))
    cells, shape = np.rint((points[:, :2] - low) / pixel).astype(int), np.rint((high - low) / pixel).astype(int) + 1
    shown = np.flatnonzero((normals[:, 2] < 0) & ((cells >= 0) & (cells < shape)).all(axis=1))
    shown = shown[np.argsort(-points[shown, 2])]
    lit = np.clip(140 + 110 * normals[shown] @ [-0.7, -0.55, -0.45], 1, 255)[:, None]
    image = np.zeros((*shape[::-1], 3), np.uint8)
    image[cells[shown, 1], cells[shown, 0]] = colours(surfels[shown])[:, ::-1] if coloured else lit
    painted = image.max(axis=2) > 0
    image = np.where(~dilate(~dilate(painted, 1), 1)[..., None], fill(image.astype(np.float32), painted), 25)
    figure, axes = new_axes("", "", 4.8)
    axes.imshow(image.astype(np.uint8), extent=(low[0], high[0], high[1], low[1]))
    axes.plot(*path[:, :2].T, color="#00e5ff", linewidth=0.9)
    return figure
