"""The microscope's view: a photograph on the curved retina, under a moving light, with the tool, shadow and glare."""

import math

import cv2
import numpy as np

from eyecell.geometry import planar, spatial
from eyecell.geometry.microscope import Microscope
from eyecell.geometry.spatial import Array
from eyecell.signals import RetinaPose
from eyecell.sim import lesions, optics
from eyecell.sim.anatomy import Anatomy
from eyecell.sim.eye import EyeShape
from eyecell.sim.photograph import PHOTOGRAPH_WIDTH, load_photograph
from eyecell.sim.sensors.pixels import CELL, illuminate, look_up, pack_photograph
from eyecell.sim.settings import CameraSettings, ErrorSettings
from eyecell.sim.world import Scene

WIDTH, HEIGHT = 800, 608
CENTRE = planar.image_centre(WIDTH, HEIGHT)
STEEL = (138, 134, 130)
MARKER, GREEN = 0.15e-3, (70, 190, 40)
SPOT, BURN, BURNT = 0.1e-3, 50e-6, (165, 200, 250)
SUBPIXEL_BITS = 4
TINTS = {"blue": (1.7, 1.15, 0.5), "green": (0.9, 1.6, 0.65), "mauve": (1.5, 0.85, 0.8)}
"""The gains of blue, green and red for each tint."""
SCATTERED = (105, 125, 140)
"""The colour of the light that haze scatters."""
HARD_SHADOW = 0.45
"""Fraction of the light that remains in a hard shadow."""


class SimulatedMicroscope:
    def __init__(
        self,
        settings: CameraSettings,
        calibration: Microscope,
        diameters: Array,
        rng: np.random.Generator,
        anatomy: Anatomy | None = None,
        errors: ErrorSettings | None = None,
    ) -> None:
        self._rng, anatomy = rng, anatomy or Anatomy()
        eye = anatomy.settings
        self._optics, self._refocus = eye.optics, eye.centre[2] + 0.024 - eye.axial_length
        self._diameters, self._marker, self._beam = diameters, settings.marker, settings.aiming_beam
        self._distance = calibration.working_distance
        self._parallax = calibration.baseline / calibration.working_distance
        self._pixel = calibration.pixel_size * rng.normal(1, 0.003)
        pose = _misplaced(calibration.pose(), errors or ErrorSettings())
        self._pose = pose @ spatial.from_rpy(rng.normal(0, 15e-6, 3), (0, 0, rng.normal(0, 2e-3)))
        self._photograph = fundus_of(settings, anatomy, round(PHOTOGRAPH_WIDTH / self._pixel))
        if settings.haze:
            scatter = settings.haze * np.array(SCATTERED)
            self._photograph = np.rint((1 - settings.haze) * self._photograph + scatter).astype(np.uint8)
        self._packed = pack_photograph(self._photograph)
        self._tint, self._hard_shadow = TINTS.get(settings.tint), settings.shadow == "hard"
        columns, rows = (CELL * np.arange(-1, size // CELL + 1) + (CELL - 1) / 2 for size in (WIDTH, HEIGHT))
        self._grid = np.dstack(np.meshgrid(columns, rows))
        self._grid_in_world = self._to_world(self._grid.reshape(-1, 2)).reshape(*self._grid.shape[:2], 3)
        outside = np.linalg.norm(self._grid - CENTRE, axis=2) - settings.field_radius
        self._field = np.clip(-outside / 12, 0, 1)
        self._surround = _draw_surround(outside, settings.surround) if settings.surround else None
        self._lamp_phases = rng.uniform(0, math.tau, 2)
        noise = np.rint(rng.normal(0, settings.noise, 2 * HEIGHT * WIDTH * 3)).astype(np.int16)
        self._noise = np.array([noise, -noise]).clip(0, 255).astype(np.uint8)
        self._canvas = np.empty((HEIGHT, WIDTH), np.uint32)

    def render(self, scene: Scene, right: bool = False) -> Array:
        """Returns a BGR frame of the left or the right camera."""
        height, width = self._photograph.shape[:2]
        ground = self._grid_in_world.reshape(-1, 3)
        u, v, floor = self._tissue_behind(ground, scene.eye)
        if right:
            shift = np.outer(self._parallax * (floor - self._refocus - ground[:, 2]), self._pose[:3, 0])
            u, v, _ = self._tissue_behind(ground + shift, scene.eye)
        u, v = u.reshape(self._field.shape), v.reshape(self._field.shape)
        scale, (x, y) = width / PHOTOGRAPH_WIDTH, planar.image_centre(width, height) + 1
        packed = self._canvas
        image = packed.view(np.uint8).reshape(HEIGHT, WIDTH, 4)
        look_up(self._packed, np.array([x + scale * u, y - scale * v], np.float32), packed)
        spine, widths = self._project(scene.spine, scene.eye, right), self._widths(scene)
        if self._beam and scene.truth.insertion_depth > 0:
            spot = (
                optics.apparent(scene.beam_spot[None], scene.eye.pose[:3, 3]) if self._optics else scene.beam_spot[None]
            )
            _draw_disc(image, self._to_pixels(spot)[0], SPOT / self._pixel, GREEN)
        shadow_line = self._shadow_line(scene, spine)
        if self._hard_shadow:
            self._add_hard_shadow(image, shadow_line)
        _draw_tool(image, spine, widths, STEEL)
        if self._marker:
            _draw_disc(image, spine[0], MARKER / self._pixel, GREEN)
        lamp = CENTRE + 150 * np.sin(np.array([0.8, 0.55]) * scene.truth.stamp + self._lamp_phases)
        glow = np.outer(_gaussian(self._grid[:, 0, 1] - lamp[1], 260), _gaussian(self._grid[0, :, 0] - lamp[0], 260))
        shade = 1.0 if self._hard_shadow else self._soft_shadow(shadow_line)
        illuminate(packed, ((0.4 + 0.65 * glow) * self._field * shade).astype(np.float32))
        image = cv2.cvtColor(image, cv2.COLOR_BGRA2BGR)
        if self._surround is not None:
            cv2.add(image, self._surround, image)
        if self._tint is not None:
            image = cv2.transform(image, np.diag(self._tint))
        _add_glare(image, lamp)
        start = self._rng.integers(image.size)
        brighter, darker = self._noise[:, start : start + image.size].reshape(2, *image.shape)
        return cv2.subtract(cv2.add(image, brighter, image), darker, image)

    def true_pose(self, stamp: float, eye: EyeShape) -> RetinaPose:
        """Returns the rigid transform from this view to that of the eye at rest. It is exact at the image's centre."""
        probes = self._to_world(CENTRE + np.array([[0, 0], [1, 0], [0, 1]]))
        u, v, floor = self._tissue_behind(probes, eye)
        rest = np.array(eye.anatomy.settings.centre)
        at_rest = np.column_stack([u + rest[0], v + rest[1], floor])
        x, y, _ = (optics.apparent(at_rest, rest) if self._optics else at_rest).T
        centre, right, down = self._to_pixels(np.column_stack([x, y, probes[:, 2]]))
        matrix = planar.rigid(angle=planar.angle_of(np.column_stack([right - centre, down - centre])))
        matrix[:2, 2] = centre - planar.apply(matrix, CENTRE)
        return RetinaPose(stamp, True, matrix, np.zeros((3, 3)), 1.0, eye.pose @ self._pose)

    def burn(self, place: Array) -> None:
        """Whitens the retina at this x and y of the eye's frame."""
        height, width = self._photograph.shape[:2]
        scale = width / PHOTOGRAPH_WIDTH
        centre = place[:2] * [scale, -scale] + planar.image_centre(width, height)
        _draw_disc(self._photograph, centre, BURN * scale, BURNT)
        self._packed = pack_photograph(self._photograph)

    def tissue_at(self, pixels: Array, eye: EyeShape) -> Array:
        """Returns x and y in the eye's frame of the tissue that these pixels show."""
        return np.column_stack(self._tissue_behind(self._to_world(pixels), eye)[:2])

    def _tissue_behind(self, seen: Array, eye: EyeShape) -> tuple[Array, Array, Array]:
        """Returns the tissue that appears at points of the focal plane: x and y in the eye's frame, and its world z."""
        if not self._optics:
            return eye.under(seen[:, 0], seen[:, 1])
        starts, directions = optics.rays(seen, eye.pose[:3, 3])
        points = starts + eye.cast(starts, directions, with_rpe=False)[0][:, None] * directions
        u, v, _ = eye.to_eye(points).T
        return u, v, points[:, 2]

    def _to_world(self, pixels: Array) -> Array:
        plane = (pixels - CENTRE) * [self._pixel, -self._pixel]
        return spatial.apply(self._pose, np.column_stack([plane, np.zeros(len(plane))]))

    def _to_pixels(self, points: Array) -> Array:
        return spatial.apply(spatial.invert(self._pose), points)[:, :2] / [self._pixel, -self._pixel] + CENTRE

    def _project(self, points: Array, eye: EyeShape, right: bool) -> Array:
        """Returns the points' pixels with perspective, which matters because the tool is high above the retina."""
        height = spatial.apply(spatial.invert(self._pose), points)[:, 2:] - self._refocus
        parallax = right * height * [self._parallax / self._pixel, 0]
        if self._optics:
            return self._to_pixels(optics.apparent(points, eye.pose[:3, 3])) - parallax
        return CENTRE + (self._to_pixels(points) - CENTRE - parallax) / np.maximum(1 - height / self._distance, 0.1)

    def _widths(self, scene: Scene) -> Array:
        """Returns the width of each piece of the tool, px."""
        scales = optics.scales(scene.spine[:-1], scene.eye.pose[:3, 3]) if self._optics else 1.0
        return scales * self._diameters / self._pixel

    def _shadow_line(self, scene: Scene, spine: Array) -> Array:
        """Returns the shadow's centreline. The light is from the side, so tip and shadow meet at the retina."""
        height = np.maximum(scene.spine[:, 2] - scene.spine[0, 2] - scene.truth.depth, 0)
        return spine + np.outer(height / self._pixel, [0.1, 0.35])

    def _add_hard_shadow(self, image: Array, shadow_line: Array) -> None:
        light = np.full_like(image, 255)
        _draw_tool(light, shadow_line, self._diameters / self._pixel, (round(255 * HARD_SHADOW),) * 3)
        cv2.multiply(image, light, image, 1 / 255)

    def _soft_shadow(self, shadow_line: Array) -> Array:
        shadow = np.zeros(self._field.shape, np.uint8)
        _draw_tool(shadow, (shadow_line - self._grid[0, 0]) / CELL, self._diameters / (self._pixel * CELL), (255,))
        return 1 - 0.4 / 255 * cv2.GaussianBlur(shadow, (0, 0), 1.0)


def fundus_of(settings: CameraSettings, anatomy: Anatomy, width: int) -> Array:
    """Returns the photograph as this eye shows it: on its side, with its lesion, and in its tone."""
    photograph = load_photograph(settings.photograph, width)
    if anatomy.settings.side == "right":
        photograph = cv2.flip(photograph, 1)
    if (lesion := anatomy.lesion) is not None:
        size, scale = photograph.shape[1::-1], photograph.shape[1] / PHOTOGRAPH_WIDTH
        corner = (anatomy.lesion_centre - lesions.REACH) * [scale, -scale] + planar.image_centre(*size)
        from_map = np.column_stack([scale * lesions.CELL * np.diag([1, -1]), corner])
        opacity = cv2.warpAffine(lesion.opacity.astype(np.float32), from_map, size)
        photograph = cv2.blendLinear(photograph, np.full_like(photograph, lesion.colour), 1 - opacity, opacity)
    return cv2.transform(photograph, np.diag(settings.tone))


def _misplaced(pose: Array, errors: ErrorSettings) -> Array:
    """Returns the true focal plane. The surgeon focuses, so of the registration error a shift and a yaw remain."""
    error = spatial.from_twist(np.array([*errors.microscope_shift, *errors.microscope_turn]))
    x, y, _ = spatial.apply(error, pose[:3, 3])
    return spatial.transform(
        (x, y, pose[2, 3]), spatial.rotation_about(np.array([0, 0, errors.microscope_turn[2]])) @ pose[:3, :3]
    )


def _draw_tool(image: Array, spine: Array, widths: Array, colour: tuple[int, ...]) -> None:
    along = spine[-1] - spine[0]
    normal = np.array([-along[1], along[0]]) / max(spatial.length(along), 1e-9)
    near, far, side = spine[:-1], spine[1:], np.outer(widths / 2, normal)
    pieces = np.stack([near + side, far + side, far - side, near - side], axis=1)
    for corners in np.rint(pieces * 2**SUBPIXEL_BITS).astype(np.int32):
        cv2.fillConvexPoly(image, corners, colour, cv2.LINE_AA, SUBPIXEL_BITS)


def _draw_surround(outside: Array, brightness: float) -> Array:
    """Returns the iris, which glows near the rim, and the ring of the lens's holder. `outside` is on the grid, px."""
    glow = 0.7 + 0.5 * np.exp(-np.maximum(outside, 0) / 40) + 0.5 * _gaussian(outside - 70, 10)
    light = (brightness * glow * np.clip(1 + outside / 12, 0, 1))[1:-1, 1:-1, None] * SCATTERED
    return cv2.resize(light, (WIDTH, HEIGHT)).round().astype(np.uint8)


def _draw_disc(image: Array, centre: Array, radius: float, colour: tuple[int, int, int]) -> None:
    place = np.rint(centre * 2**SUBPIXEL_BITS).astype(int).tolist()
    cv2.circle(image, place, round(radius * 2**SUBPIXEL_BITS), colour, cv2.FILLED, cv2.LINE_AA, SUBPIXEL_BITS)


def _gaussian(offsets: Array, sigma: float) -> Array:
    return np.exp(offsets**2 / (-2 * sigma**2))


def _add_glare(image: Array, centre: Array, reach: int = 40) -> None:
    left, top = np.rint(centre).astype(int) - reach
    steps = np.arange(2 * reach)
    glare = np.outer(300 * _gaussian(top + steps - centre[1], 11), _gaussian(left + steps - centre[0], 11))
    patch = image[top : top + 2 * reach, left : left + 2 * reach]
    patch[:] = cv2.add(patch, cv2.cvtColor(np.minimum(glare, 255).astype(np.uint8), cv2.COLOR_GRAY2BGR))
