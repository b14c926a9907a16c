"""The picture of the eye as the cell believes it to be. It shows nothing of the simulator's truth."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from scipy.spatial import ConvexHull

from eyecell.cell import believed_eye
from eyecell.cell.believed_eye import SIGMAS, BelievedEye
from eyecell.cell.run_log import RunLog
from eyecell.evaluation.reports.page import Picture
from eyecell.geometry.spatial import Array
from eyecell.messages import topics
from eyecell.messages.bags import open_bag, read_at
from eyecell.signals import TipState

BACKGROUND, TEXT, STEEL, TIP_PATH = "#0f1420", "#dfe6f0", "#d5dae2", "#00e5ff"
AZIMUTH, ELEVATION = math.radians(-72), math.radians(40)
TOWARD = np.array(
    [math.cos(AZIMUTH) * math.cos(ELEVATION), math.sin(AZIMUTH) * math.cos(ELEVATION), math.sin(ELEVATION)]
)
RIGHT = np.array([-math.sin(AZIMUTH), math.cos(AZIMUTH), 0])
VIEW = 1e3 * np.column_stack([RIGHT, np.cross(TOWARD, RIGHT)])
"""Takes points of `world`, m, to the page, mm. It is a parallel projection from the direction TOWARD."""
CONTOUR_STEP = 0.2
"""The height between two contours of the retina, mm."""
TOOL_PIECES = ((0.0, 0.6e-3, 1.0), (0.6e-3, 3e-3, 2.0), (3e-3, 30e-3, 4.0))
"""A sketch of the needle: from and to which distance behind the tip, m, and the line's width in points."""


def picture_of_run(bag: Path, log: RunLog) -> list[Picture]:
    """Returns the picture at the moment when the tip was lowest. A bag without the model gives none."""
    if not (models := log[topics.EYE_MODEL]):
        return []
    tips = [tip for tip in log[topics.TIP_STATE] if np.isfinite(tip.position).all()]
    lowest = min(tips, key=lambda tip: tip.position[2], default=None)
    moment = lowest.stamp if lowest and np.isfinite([model.trocar for model in models]).any() else models[-1].stamp
    model = min(models, key=lambda model: abs(model.stamp - moment))
    poses = [pose for pose in log[topics.RETINA_POSE] if pose.tracking]
    pose = min(poses, key=lambda pose: abs(pose.stamp - moment), default=None)
    with open_bag(bag) as reader:
        # The vessels are sent every second, so the bag's last pass is read only from a little before the moment.
        start = max(reader.end_time - round((models[-1].stamp - moment + 5) * 1e9), 0)
        vessels = read_at(reader, topics.RETINA_VESSELS, moment, start)
        landmarks = read_at(reader, topics.RETINA_LANDMARKS, moment, start)
    eye = BelievedEye(model, pose, vessels, landmarks, next(reversed(log[topics.PLAN]), None))
    return [draw_believed_eye(eye, [tip for tip in tips if tip.stamp <= moment])] if eye.is_drawable else []


def draw_believed_eye(eye: BelievedEye, tips: list[TipState]) -> Picture:
    """Draws the whole eye, and the retina from above. `tips` are the tool's states up to that moment."""
    figure = Figure(figsize=(12, 6), facecolor=BACKGROUND)
    whole, above = figure.add_axes((0, 0, 0.54, 1)), figure.add_axes((0.545, 0.15, 0.43, 0.8))
    points, colours = eye.retina(520)
    _draw_wall(whole, eye)
    _draw_bowl(whole, points[::2, ::2], colours[::2, ::2])
    _draw_on_retina(whole, eye, VIEW, 3)
    _draw_front(whole, eye, tips)
    _draw_from_above(above, eye, points, colours)
    _draw_scale(figure.add_axes((0.62, 0.095, 0.28, 0.02)))
    for axes in (whole, above):
        axes.set_aspect("equal")
        axes.set_axis_off()
    caption = (
        f"At {eye.model.stamp:.1f} s, from the cell's own estimates. The retina is bright where OCT has measured it. "
        "The mapped vessels are red. A place of the plan is green, blue once it is done, or grey if it is avoided. "
        "The thin blue line is the tip's path."
    )
    return Picture("The eye as the cell believes it to be", caption, figure, wide=True)


def _rgb(colour: tuple[int, int, int]) -> tuple[float, float, float]:
    return colour[0] / 255, colour[1] / 255, colour[2] / 255


def _silhouette(axes: Axes, rings: Array, colour: tuple[int, int, int], opacity: float, layer: int) -> None:
    flat = rings.reshape(-1, 3) @ VIEW
    face, edge = (*_rgb(colour), opacity), (*_rgb(colour), 0.9)
    axes.add_patch(Polygon(flat[ConvexHull(flat, qhull_options="QJ").vertices], fc=face, ec=edge, lw=1, zorder=layer))


def _draw_wall(axes: Axes, eye: BelievedEye) -> None:
    """Draws the inside of the wall's far half, lit from the pupil, and a faint net over all of it."""
    wall, model = eye.wall(49), eye.model
    outward = (wall - model.centre) / np.linalg.norm(wall - model.centre, axis=2, keepdims=True)
    light = 0.13 + 0.1 * (outward @ [-0.5, 0.2, -0.8]) + 0.14 * (1 - np.abs(outward @ TOWARD)) ** 2
    faces = believed_eye.triangles(*wall.shape[:2])
    faces = faces[(outward.reshape(-1, 3)[faces].mean(axis=1) @ TOWARD) < 0.1]
    shades = ListedColormap(np.linspace((0.06, 0.08, 0.125), (0.62, 0.72, 0.9), 256))
    x, y = (wall.reshape(-1, 3) @ VIEW).T
    axes.tripcolor(x, y, light.ravel(), triangles=faces, shading="gouraud", cmap=shades, vmin=0, vmax=1, zorder=0)
    net = believed_eye.wire_frame(wall, 6)
    is_far = (net.mean(axis=1) - model.centre) @ TOWARD < 0
    axes.add_collection(LineCollection(list(net[is_far] @ VIEW), color=_rgb(believed_eye.WALL), alpha=0.25, lw=0.5))
    _silhouette(axes, eye.wall(97), believed_eye.WALL, 0.0, 1)
    axes.set(xlim=(x.min() - 2, x.max() + 3), ylim=(y.min() - 2, y.max() + 1.5))
    text = f"axial length {1e3 * (model.radius + model.depth):.1f} mm"
    axes.text(0.04, 0.04, text, transform=axes.transAxes, color=TEXT, fontsize=10)


def _draw_bowl(axes: Axes, points: Array, colours: Array) -> None:
    known = np.isfinite(points[..., 2])
    x, y = (points[known] @ VIEW).T
    axes.scatter(x, y, c=colours[known] / 255, s=1.2, marker="s", linewidths=0, zorder=3)


def _draw_on_retina(axes: Axes, eye: BelievedEye, view: Array, size: float) -> None:
    for ring in eye.zones().values():
        axes.plot(*(ring @ view).T, color=_rgb(believed_eye.ZONE), linewidth=size / 6, linestyle="--", zorder=4)
    places, colours = eye.targets()
    edge = 0.8 if len(places) < 60 else 0.0  # The points of a path overlap.
    area = size**2 * (2.0 if len(places) == 1 else 0.7)
    x, y = (places @ view).T
    axes.scatter(x, y, c=colours / 255, s=area, edgecolors=BACKGROUND, linewidths=edge, zorder=8)


def _draw_front(axes: Axes, eye: BelievedEye, tips: list[TipState]) -> None:
    if (lens := eye.lens(49)) is not None:
        _silhouette(axes, lens, believed_eye.LENS, 0.3, 5)
        axes.plot(*(lens[24] @ VIEW).T, color=_rgb(believed_eye.LENS), linewidth=0.5, alpha=0.7, zorder=5)
        _label(axes, "lens", lens[24, 26] @ VIEW, (-34, 16))
    if (trocar := eye.trocar()) is not None:
        _silhouette(axes, trocar[:2], believed_eye.TROCAR, 0.6, 7)
        _silhouette(axes, trocar[2:], believed_eye.TROCAR, 0.9, 7)
        _label(axes, "trocar", eye.model.trocar @ VIEW, (22, -42))
    if len(places := eye.targets()[0]):
        _label(axes, "plan", places[len(places) // 2] @ VIEW, (-90, 62))
    if tips:
        axes.plot(*([tip.position for tip in tips] @ VIEW).T, color=TIP_PATH, linewidth=0.8, alpha=0.8, zorder=5)
        for near, far, width in TOOL_PIECES:
            ends = tips[-1].position - np.outer([near, far], tips[-1].unbent[:3, 2])
            axes.plot(*(ends @ VIEW).T, color=STEEL, linewidth=width, solid_capstyle="butt", zorder=6)


def _draw_from_above(axes: Axes, eye: BelievedEye, points: Array, colours: Array) -> None:
    (left, bottom), (right, top) = 1e3 * points[0, 0, :2], 1e3 * points[-1, -1, :2]
    layer = np.dstack([colours, 255 * np.isfinite(points[..., 2])]).astype(np.uint8)
    axes.imshow(layer, origin="lower", extent=(left, right, bottom, top))
    axes.autoscale(False)
    x, y, z = 1e3 * points[::4, ::4].transpose(2, 0, 1)
    levels = np.nanmin(z) + CONTOUR_STEP * np.arange(1, 13)
    axes.contour(x, y, z, levels, colors="white", linewidths=0.5, linestyles="solid", alpha=0.3)
    _draw_on_retina(axes, eye, 1e3 * np.eye(3, 2), 7)
    for name, ring in eye.zones().items():
        middle = 1e3 * ring[:-1].mean(axis=0)
        axes.text(middle[0], middle[1], name, color="white", ha="center", va="center", fontsize=9)
    axes.plot([right - 1, right], [bottom + 0.1] * 2, color=TEXT, linewidth=2)
    axes.text(right - 0.5, bottom + 0.25, "1 mm", color=TEXT, ha="center", fontsize=9)
    axes.text(left, top, "the retina\nfrom above", color=TEXT, va="top", fontsize=10)
    axes.text(left, bottom, f"contours\nevery {CONTOUR_STEP} mm", color=TEXT, fontsize=9)


def _draw_scale(axes: Axes) -> None:
    colours = ListedColormap(believed_eye.sigma_colours(np.geomspace(SIGMAS[0], SIGMAS[-1], 256)) / 255)
    scale = ScalarMappable(LogNorm(1e6 * SIGMAS[0], 1e6 * SIGMAS[-1]), colours)
    axes.figure.colorbar(scale, axes, orientation="horizontal", ticks=[20, 50, 100, 200, 500], format="%d")
    axes.set_xlabel("standard deviation of the retina's height, µm", color=TEXT, fontsize=9)
    axes.minorticks_off()
    axes.tick_params(colors=TEXT, labelsize=8, length=0)


def _label(axes: Axes, text: str, place: Array, offset: tuple[int, int]) -> None:
    line = {"arrowstyle": "-", "color": TEXT, "linewidth": 0.6, "shrinkB": 2}
    style: dict[str, Any] = {"color": TEXT, "fontsize": 10, "ha": "center", "va": "center", "zorder": 9}
    axes.annotate(text, (place[0], place[1]), offset, textcoords="offset points", arrowprops=line, **style)
