"""The eye as the cell believes it to be, as things to draw. The report, the live page and rviz2 all show these.

Points are in `world`, m. Colours are red, green and blue, from 0 to 255.
"""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy.ndimage import map_coordinates

from eyecell.control.settings import GuardSettings
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.procedures.keep_out import RADII
from eyecell.signals import EyeModel, Landmarks, RetinaPlan, RetinaPose, VesselLines

WALL, LENS, TROCAR = (150, 175, 205), (140, 210, 255), (255, 200, 0)
VESSEL, ZONE = (150, 18, 32), (255, 255, 255)
PLAN_COLOURS = np.array([(90, 255, 140), (70, 70, 70), (0, 229, 255)])
"""The colours of a place that is planned, avoided or done."""
SIGMAS = np.array([20e-6, 60e-6, 170e-6, 500e-6])
SIGMA_COLOURS = np.array([(255, 226, 160), (250, 160, 100), (205, 130, 130), (105, 115, 160)])
"""The retina's colour at each of these standard deviations of its height, m."""
TROCAR_RADIUS, MAX_LENGTH = 0.6e-3, 1.0
"""The size at which the trocar is drawn, and the coordinate beyond which a model is taken as malformed, m."""
UNSURE = 2e-3
"""The standard deviation that is shown for a retina that is only a setting, m."""
LOOK_UP_STEPS = 4
_TURN = np.linspace(0, 2 * np.pi, 49)


@dataclass(frozen=True)
class BelievedEye:
    """Whatever is None is left out. All that lies on the retina needs its `pose`."""

    model: EyeModel
    pose: RetinaPose | None = None
    vessels: VesselLines | None = None
    landmarks: Landmarks | None = None
    plan: RetinaPlan | None = None

    def wall(self, rows: int = 25) -> Array:
        """Returns the wall as rings from the back of the eye to its front, (rows, columns, 3)."""
        model, sphere = self.model, _unit_sphere(rows)
        sphere[..., :2] *= model.radius
        sphere[..., 2] *= np.where(sphere[..., 2] < 0, model.depth, model.radius)
        return model.centre + sphere

    def lens(self, rows: int = 25) -> Array | None:
        """Returns the lens as rings, like `wall`."""
        rings = self.model.lens_centre + self.model.lens_radii * _unit_sphere(rows)
        return rings if _is_sane(rings) else None

    def trocar(self) -> Array | None:
        """Returns the trocar as the rings of a short funnel through the wall, like `wall`."""
        outward = self.model.trocar - self.model.centre
        if not (_is_sane(outward) and outward[:2].any()):
            return None
        outward = spatial.unit(outward)
        side = spatial.unit(np.cross(outward, [0, 0, 1]))
        ring = np.outer(np.cos(_TURN), side) + np.outer(np.sin(_TURN), np.cross(outward, side))
        profile = (-1.2, 0.6), (0, 0.6), (0, 1.3), (1, 1.3), (1, 1), (0, 0.6)
        return self.model.trocar + TROCAR_RADIUS * np.array([up * outward + wide * ring for up, wide in profile])

    def outlines(self) -> list[tuple[Array, tuple[int, int, int]]]:
        """Returns the wall, the lens and the trocar as wire frames: segments, (n, 2, 3), and their colour."""
        parts = (self.lens(9), 2, LENS), (self.trocar(), 1, TROCAR)
        frames = [(wire_frame(rings, every), colour) for rings, every, colour in parts if rings is not None]
        return [(self.wall_net(), WALL), *frames]

    def wall_net(self) -> Array:
        """Returns the wall's wire frame, (n, 2, 3), without the lines that would cross the retina's patch."""
        segments = wire_frame(self.wall(), 4)
        middles = segments.mean(axis=1) - self.model.centre
        return segments[(middles[:, 2] > 0) | (np.linalg.norm(middles[:, :2], axis=1) > self.reach)]

    def retina(self, side: int) -> tuple[Array, Array]:
        """Returns the ILM's points, evenly spaced in x and y, and their colours: each (side, side, 3).

        A point's z is NaN off the round patch that the model covers. The colours show the uncertainty and the vessels.
        """
        centre, reach = self.model.centre[:2], self.reach
        steps = np.linspace(-reach, reach, side)
        offsets = np.dstack(np.meshgrid(steps, steps))
        heights, sigmas = (values.reshape(side, side) for values in self._look_up((centre + offsets).reshape(-1, 2)))
        heights[np.linalg.norm(offsets, axis=2) > reach] = np.nan
        colours, pixel = sigma_colours(np.nan_to_num(sigmas, nan=UNSURE)), 2 * reach / (side - 1)
        cover = self._vessel_cover(centre - reach, pixel, side)[..., None]
        return np.dstack([centre + offsets, heights]), np.rint(colours + cover * (VESSEL - colours)).astype(np.uint8)

    def retina_cloud(self, side: int) -> tuple[Array, Array]:
        """Returns the points of `retina` that have a height, and their colours: each (n, 3)."""
        points, colours = self.retina(side)
        known = np.isfinite(points[..., 2])
        return points[known], colours[known]

    def zones(self) -> dict[str, Array]:
        """Returns the outlines of the fovea and of the disc on the retina, (n, 3), where they were found."""
        circle = np.column_stack([np.cos(_TURN), np.sin(_TURN)])
        rings = {name: getattr(self.landmarks, name) + RADII[name] * circle for name in RADII if self.landmarks}
        return {name: points for name, ring in rings.items() if np.isfinite(points := self.on_retina(ring)).all()}

    def targets(self) -> tuple[Array, Array]:
        """Returns the plan's places on the retina, and their colours: each (n, 3)."""
        if self.plan is None:
            return np.zeros((0, 3)), np.zeros((0, 3), np.uint8)
        points = self.on_retina(self.plan.places)
        known = np.isfinite(points).all(axis=1)
        return points[known], PLAN_COLOURS.take(self.plan.states[known], axis=0, mode="clip").astype(np.uint8)

    def on_retina(self, places: Array) -> Array:
        """Returns the points of the ILM under places of frame `retina`, (n, 2). Off the patch they lie on the wall."""
        flat, model = self._in_world(places), self.model
        squared = np.maximum(1 - ((flat - model.centre[:2]) ** 2).sum(axis=1) / model.radius**2, 0)
        heights, _ = self._look_up(flat)
        return np.column_stack(
            [flat, np.where(np.isnan(heights), model.centre[2] - model.depth * squared**0.5, heights)]
        )

    @property
    def reach(self) -> float:
        """The radius of the round patch of the retina about the eye's axis, m."""
        grid = self.model.retina[..., :2] - self.model.centre[:2]
        return float(np.linalg.norm(np.vstack([grid[0], grid[-1], grid[:, 0], grid[:, -1]]), axis=1).min())

    @property
    def is_drawable(self) -> bool:
        """Whether the model is well formed. Ask before anything else, because it may come from any bag."""
        model = self.model
        numbers = np.concatenate(
            [model.centre, [model.radius, model.depth], model.retina.ravel(), model.sigmas.ravel()]
        )
        has_grid = len(model.retina) > 1 and model.retina.shape[:2] == model.sigmas.shape
        return has_grid and _is_sane(numbers) and min(model.radius, model.depth, self.reach, self._cell_area) > 0

    @property
    def _cell_steps(self) -> Array:
        """The mean step in x and y from one row to the next, and from one column to the next, m."""
        return np.array([np.diff(self.model.retina[..., :2], axis=axis).mean(axis=(0, 1)) for axis in (0, 1)])

    @property
    def _cell_area(self) -> float:
        return abs(float(np.linalg.det(self._cell_steps)))

    def _look_up(self, places: Array) -> tuple[Array, Array]:
        """Returns the ILM's z and its sigma at x and y of `world`, (n, 2). They are NaN off the model's grid."""
        grid, last = self.model.retina, np.array(self.model.sigmas.shape) - 1
        to_cells, cells = np.linalg.inv(self._cell_steps), np.full(places.shape, last / 2)
        # The grid is only nearly regular in x and y, so each place's row and column are found in a few steps.
        for _ in range(LOOK_UP_STEPS):
            reached = [map_coordinates(grid[..., axis], cells.T, order=1, mode="nearest") for axis in (0, 1)]
            cells += np.nan_to_num(places - np.column_stack(reached)) @ to_cells
        inside = ((np.abs(cells - last / 2) < last / 2 + 0.2) & np.isfinite(places)).all(axis=1)
        heights = map_coordinates(grid[..., 2], cells.T, order=2, mode="nearest")
        sigmas = map_coordinates(self.model.sigmas, cells.T, order=1, mode="nearest")
        return np.where(inside, heights, np.nan), np.where(inside, sigmas, np.nan)

    def _in_world(self, places: Array) -> Array:
        pose = self.pose.pose if self.pose else np.full((4, 4), np.nan)
        return places @ pose[:2, :2].T + pose[:2, 3]

    def _vessel_cover(self, corner: Array, pixel: float, side: int) -> Array:
        """Returns the share of each pixel that vessels cover. They are drawn finer, because many are under a pixel."""
        fine = max(round(pixel / 10e-6), 1) if pixel < 0.2e-3 else 1
        cover = np.zeros((fine * side, fine * side), np.uint8)
        for line in self.vessels.lines if self.vessels else ():
            if len(line) and _is_sane(places := np.column_stack([self._in_world(line[:, :2]), line[:, 2]])):
                points = np.rint(fine * ((places[:, :2] - corner) / pixel + 0.5) - 0.5).astype(np.int32)
                # A stub at a junction is given the whole junction's width, and would be drawn as a blot.
                width = min(np.median(line[:, 2]), spatial.length(np.ptp(line[:, :2], axis=0)) / 2)
                cv2.polylines(cover, [points], False, (255,), int(np.clip(width * fine / pixel, 1, side)))
        return cv2.resize(cover, (side, side), interpolation=cv2.INTER_AREA) / 255


def model_from_settings(guard: GuardSettings) -> EyeModel:
    """Returns the guard's sphere, to be shown until a model comes, or for a bag that has none."""
    centre, radius, unknown = np.array(guard.eye_centre, float), guard.eye_radius, np.full(3, np.nan)
    x, y = np.meshgrid(*[np.linspace(-0.45, 0.45, 9)] * 2)
    retina = centre + radius * np.dstack([x, y, -np.sqrt(1 - x**2 - y**2)])
    return EyeModel(0.0, centre, radius, radius, unknown, unknown, unknown, retina, np.full(x.shape, UNSURE))


def sigma_colours(sigmas: Array) -> Array:
    """Returns the colour for each standard deviation, m."""
    levels = np.log(np.maximum(sigmas, SIGMAS[0]))
    return np.stack([np.interp(levels, np.log(SIGMAS), channel) for channel in SIGMA_COLOURS.T], axis=-1)


def wire_frame(rings: Array, every: int) -> Array:
    """Returns the segments, (n, 2, 3), of every so many rings and of eight lines across them."""
    lines = [*rings[::every], *rings[:, :-1:6].swapaxes(0, 1)]
    return np.concatenate([segments_of(line) for line in lines])


def segments_of(line: Array) -> Array:
    return np.stack([line[:-1], line[1:]], axis=1)


def triangles(rows: int, columns: int) -> Array:
    """Returns the triangles of a grid of points, as (n, 3) indices into its flattened rows."""
    first = np.arange(rows * columns).reshape(rows, columns)[:-1, :-1].reshape(-1, 1)
    return (first + np.array([0, 1, columns + 1, 0, columns + 1, columns])).reshape(-1, 3)


def _unit_sphere(rows: int) -> Array:
    latitude = np.linspace(-np.pi / 2, np.pi / 2, rows)[:, None]
    parts = np.cos(latitude) * np.cos(_TURN), np.cos(latitude) * np.sin(_TURN), np.sin(latitude) + 0 * _TURN
    return np.dstack(parts)


def _is_sane(values: Array) -> bool:
    return bool((np.abs(values) < MAX_LENGTH).all())
