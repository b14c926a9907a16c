"""The wide camera's two views: the front of the eye in a drape, the trocar, the tool, its shadow, and glare."""

import colorsys
import math

import cv2
import numpy as np

from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.geometry.wide_camera import WideCamera
from eyecell.sim.contacts import FUNNEL_RADIUS
from eyecell.sim.eye import RADIUS
from eyecell.sim.sensors.eye_front import LIMBUS_RADII, SIZE, draw_eye_front, picture_pixels
from eyecell.sim.sensors.pixels import CELL, illuminate, look_up, pack_photograph
from eyecell.sim.sensors.shapes import BLUR, paint_disc, paint_outside, paint_rod
from eyecell.sim.settings import TICK, SimSettings
from eyecell.sim.world import Scene

RATE, LATENCY = 5.0, 0.04
"""Pairs in a second, and the time from exposure to delivery, s."""
HUB_RADIUS = 1.1e-3
DRAPE_OPENING = 0.99 * RADIUS
DRAPE, STEEL, WHITE = np.array([(165, 130, 70), (118, 114, 110), (300, 300, 300)], float)
NOISE = 2.5
"""Standard deviation of the image noise, in grey levels."""
SHADOW_RADIUS = 0.4e-3


class SimulatedWideCamera:
    """The patient decides how the eye and the trocar look. `rng` draws the light, the noise and the small errors."""

    def __init__(
        self, settings: SimSettings, calibration: WideCamera, diameters: Array, rng: np.random.Generator
    ) -> None:
        self._radii, errors = diameters / 2, settings.errors
        shift, turn = rng.normal(errors.wide_camera_shift, 25e-6, 3), rng.normal(errors.wide_camera_turn, 5e-4, 3)
        filed = calibration.pose()
        self._pose = spatial.transform(filed[:3, 3] + shift, spatial.rotation_about(turn) @ filed[:3, :3])
        self._camera = _with_calibration_errors(calibration, rng)
        look = np.random.default_rng([settings.patient, 0x1215])
        self._limbus_radius = look.uniform(*LIMBUS_RADII)
        self._picture = pack_photograph(draw_eye_front(self._limbus_radius, look))
        self._hub = 255 * np.array(colorsys.hsv_to_rgb(*look.uniform((0, 0.55, 0.6), (1, 0.9, 0.9))))
        self._funnel_radius = FUNNEL_RADIUS * look.uniform(0.97, 1.03)
        # The microscope's lamp, and two lights of the room, which only show as glare.
        self._lamps = [spatial.unit(np.append(rng.normal(0, spread, 2), 1.0)) for spread in (0.12, 0.5, 0.5)]
        self._gains = rng.uniform(0.9, 1.1, 2)
        width, height = (CELL * math.ceil(side / CELL) for side in calibration.size)
        self._rays = [self._grid_rays(width, height, view) for view in (0, 1)]
        self._drapes = [_draw_drape(width, height, rng) for _ in (0, 1)]
        self._canvas = np.empty((height, width), np.uint32)
        noise = np.rint(NOISE * rng.standard_normal(8 * height * width, np.float32))
        self._noise = np.array([noise, -noise]).clip(0, 255).astype(np.uint8)
        self._noise_seed = int(rng.integers(2**63))

    def render(self, scene: Scene) -> Array:
        """Returns the left and the right BGR view, side by side."""
        width, height = self._camera.size
        pair = np.empty((height, 2 * width, 3), np.uint8)
        for view in (0, 1):
            image = self._render_view(scene, view)[:height, :width]
            pair[:, view * width : (view + 1) * width] = cv2.cvtColor(image, cv2.COLOR_BGRA2BGR)
        # The noise depends on the time alone, so that a pair which nobody wants need not be rendered.
        rng = np.random.default_rng([self._noise_seed, round(scene.truth.stamp / TICK)])
        start = rng.integers(self._noise.shape[1] - pair.size)
        brighter, darker = self._noise[:, start : start + pair.size].reshape(2, *pair.shape)
        return cv2.subtract(cv2.add(pair, brighter, pair), darker, pair)

    def true_limbus(self, scene: Scene) -> Array:
        """Returns the centre of the limbus's circle in `world`, for scoring."""
        return spatial.apply(scene.eye.pose, (0, 0, math.sqrt(RADIUS**2 - self._limbus_radius**2)))

    def _render_view(self, scene: Scene, view: int) -> Array:
        image = self._canvas.view(np.uint8).reshape(*self._canvas.shape, 4)
        centre, lens = scene.eye.pose[:3, 3], spatial.apply(self._pose, self._camera.lens(view))
        normals = _sphere_normals(lens - centre, self._rays[view])
        grid = (len(self._canvas) // CELL + 2, -1)
        source = picture_pixels(RADIUS * scene.eye.pose[:3, :3].T @ normals).clip(0, SIZE - 1) + 1
        look_up(self._picture, source.astype(np.float32).reshape(2, *grid), self._canvas)
        light = self._gains[view] * (0.6 + 0.4 * np.maximum(self._lamps[0] @ normals, 0)) * self._shadow(scene, normals)
        illuminate(self._canvas, light.astype(np.float32).reshape(grid))
        for lamp, size in zip(self._lamps, (0.4e-3, 0.2e-3, 0.2e-3), strict=True):
            normal = spatial.unit(lamp + spatial.unit(lens - centre))
            self._paint_circle(image, view, centre + RADIUS * normal, normal, size, WHITE, blur=5.0)
        opening = self._camera.focal_length * DRAPE_OPENING / spatial.length(lens - centre)
        paint_outside(image, self._drapes[view], self._project(centre, view), opening)
        self._paint_trocar(image, view, scene.truth.trocar, spatial.unit(scene.truth.trocar - centre))
        self._paint_tool(image, view, scene, lens)
        return image

    def _shadow(self, scene: Scene, normals: Array) -> Array:
        """Returns the fraction of the lamp's light that passes the tool, at the points with these normals."""
        offsets = RADIUS * normals + (scene.eye.pose[:3, 3] - scene.spine[0])[:, None]
        shaft, lamp = spatial.unit(scene.spine[-1] - scene.spine[0]), self._lamps[0]
        side = spatial.cross(shaft, lamp)
        sine = max(spatial.length(side), 1e-3)
        along, toward_lamp = spatial.cross(lamp, side) @ offsets, spatial.cross(shaft, side) @ offsets
        gap = np.hypot(side @ offsets, np.minimum(along, 0)) / sine
        return 1 - 0.3 * np.exp(-((gap / SHADOW_RADIUS) ** 2)) * (toward_lamp > 0)

    def _paint_trocar(self, image: Array, view: int, place: Array, normal: Array) -> None:
        """Paints the hub's side and top, the funnel, and the darker bore at its bottom."""
        hub = self._hub * self._gains[view] * (0.6 + 0.4 * self._lamps[0] @ normal)
        self._paint_circle(image, view, place - 0.3e-3 * normal, normal, HUB_RADIUS, 0.65 * hub)
        self._paint_circle(image, view, place, normal, HUB_RADIUS, hub, slope=0.12)
        self._paint_circle(image, view, place, normal, self._funnel_radius, 0.15 * hub + 12, slope=-0.35)
        self._paint_circle(image, view, place - 0.1e-3 * normal, normal, 0.55 * FUNNEL_RADIUS, 0.05 * hub, blur=3.0)

    def _paint_circle(
        self,
        image: Array,
        view: int,
        centre: Array,
        normal: Array,
        radius: float,
        colour: Array,
        slope: float = 0.0,
        blur: float = BLUR,
    ) -> None:
        """Paints a flat circle that is given in `world`. It is brighter by `slope` on the side of the lamp."""
        uphill = spatial.unit(spatial.across(self._lamps[0] + (1e-6, 0, 0), normal))
        pixels = self._project(centre + radius * np.array([(0, 0, 0), uphill, spatial.cross(normal, uphill)]), view)
        paint_disc(image, pixels[0], pixels[1:].T - pixels[0, :, None], colour, np.array([slope, 0.0]), blur)

    def _paint_tool(self, image: Array, view: int, scene: Scene, lens: Array) -> None:
        """Paints the part of the tool that is outside the eye, from the tip upward."""
        spine = _outside_eye(scene.spine, scene.eye.pose[:3, 3])
        shaft, sight = spatial.unit(scene.spine[-1] - scene.spine[0]), spatial.unit(lens - scene.truth.trocar)
        pixels = self._project(spine, view)
        scales = self._camera.focal_length / ((spine - lens) @ self._pose[:3, 2])
        streak = float(spatial.unit(spatial.across(sight + self._lamps[0], shaft)) @ spatial.cross(shaft, sight))
        steel = STEEL * self._gains[view]
        for k in np.flatnonzero((spine[1:] != spine[:-1]).any(axis=1)):
            paint_rod(image, pixels[k : k + 2], self._radii[k] * scales[k : k + 2], abs(shaft @ sight), steel, streak)

    def _project(self, points: Array, view: int) -> Array:
        return self._camera.project((points - self._pose[:3, 3]) @ self._pose[:3, :3], view)

    def _grid_rays(self, width: int, height: int, view: int) -> Array:
        """Returns the unit rays (3, n) in `world` through the points of the grid that `look_up` interpolates."""
        x, y = np.meshgrid(*(CELL * np.arange(-1, size // CELL + 1) + (CELL - 1) / 2 for size in (width, height)))
        rays = self._camera.rays(np.column_stack([x.ravel(), y.ravel()]), view).T
        return self._pose[:3, :3] @ (rays / np.linalg.norm(rays, axis=0))


def _with_calibration_errors(camera: WideCamera, rng: np.random.Generator) -> WideCamera:
    true = {
        "focal_length": camera.focal_length * rng.normal(1, 0.003),
        "baseline": camera.baseline * rng.normal(1, 0.002),
        "principal_point": tuple(rng.normal(camera.principal_point, 0.5)),
    }
    return camera.model_copy(update=true)


def _draw_drape(width: int, height: int, rng: np.random.Generator) -> Array:
    """Returns a BGRA image of cloth with soft folds."""
    folds = cv2.resize(rng.normal(1, 0.1, (12, 12)).astype(np.float32), (width, height), interpolation=cv2.INTER_CUBIC)
    return cv2.merge([cv2.convertScaleAbs(folds, alpha=level) for level in (*DRAPE, 0)])


def _sphere_normals(origin: Array, rays: Array) -> Array:
    """Returns the eye's normals (3, n) where rays from `origin` hit it. A ray that misses gets the nearest normal."""
    nearest = -origin @ rays
    inside = np.sqrt(np.maximum(RADIUS**2 - origin @ origin + nearest**2, 0))
    points = origin[:, None] + (nearest - inside) * rays
    return points / np.sqrt(np.einsum("ij,ij->j", points, points))


def _outside_eye(spine: Array, centre: Array) -> Array:
    """Returns the spine with each point that is inside the eye moved to where the tool enters it."""
    heights = np.linalg.norm(spine - centre, axis=1) - RADIUS
    inside = np.flatnonzero(heights[:-1] < 0)
    if not len(inside):
        return spine
    last, outside = inside[-1], spine.copy()
    share = heights[last] / min(heights[last] - heights[last + 1], -1e-9)
    outside[: last + 1] = spine[last] + share * (spine[last + 1] - spine[last])
    return outside
