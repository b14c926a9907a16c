"""The parts of a drawn surgical view that are not instruments: tissue, lit field, light and camera."""

import math
from dataclasses import dataclass

import cv2
import numpy as np
from drawn_instruments import log_uniform
from drawn_retina import smooth_noise
from photographs import Photograph

from eyecell.geometry import planar
from eyecell.geometry.spatial import Array
from eyecell.vision.contrast import local_mean
from eyecell.vision.instruments.network import SIDE

RETINA_WIDTH = 640
COLUMNS = np.arange(SIDE, dtype=np.float32)
ROWS = COLUMNS[:, None]


@dataclass(frozen=True)
class LitField:
    centre: Array
    diameter: float
    radii: Array
    """Each pixel's distance from the centre, which is 1 at the rim."""
    mask: Array


def blur(plane: Array, sigma: float) -> Array:
    return cv2.GaussianBlur(plane, (2 * math.ceil(2.5 * sigma) + 1,) * 2, sigma)


def spot(centre: Array, sigma: float) -> Array:
    x, y = centre.tolist()
    across, down = (np.exp(-np.minimum(offset**2 / (2 * sigma**2), 30)) for offset in (COLUMNS - x, ROWS - y))
    return across * down


def random_colour(rng: np.random.Generator, spread: float) -> Array:
    return np.exp(rng.normal(0, spread, 3))


def prepare_retina(photograph: Photograph) -> Array:
    """Returns the logarithm of a photograph's colours, continued smoothly beyond its field stop."""
    scale = RETINA_WIDTH / photograph.image.shape[1]
    image, field = (
        cv2.resize(part.astype(np.float32), None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
        for part in (photograph.image, photograph.field)
    )
    inside = cv2.erode((field > 0.99).astype(np.float32), np.ones((9, 9)))
    weight = blur(cv2.erode(inside, np.ones((11, 11))), 3)
    planes = [weight * plane + (1 - weight) * local_mean(plane, inside, 50) for plane in cv2.split(image)]
    return np.log(cv2.merge(planes) + 10)


def draw_tissue(rng: np.random.Generator, retina: Array) -> Array:
    """Returns reflectances of about 1, (3, SIDE, SIDE): in the photograph's own colours, or pale and faint."""
    size, zoom = np.array(retina.shape[1::-1]), log_uniform(rng, 0.45, 2.6)
    place = planar.rigid(size * rng.uniform(0.3, 0.7, 2), rng.uniform(0, math.tau))
    matrix = place @ np.diag([zoom * rng.choice([-1, 1]), zoom, 1]) @ planar.rigid((-SIDE / 2, -SIDE / 2))
    logs = cv2.warpAffine(retina, matrix[:2], (SIDE, SIDE), None, cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP, 2)
    logs = np.stack(cv2.split(logs))
    mean = logs[:, ::8, ::8].mean(axis=(1, 2), keepdims=True)
    logs -= mean
    natural = rng.random() < 0.35
    logs *= rng.uniform(0.7, 1.6) if natural else log_uniform(rng, 0.2, 1.4)
    logs += (mean - mean.mean()) * (rng.uniform(0.6, 1.3) if natural else rng.uniform(0, 0.5))
    if rng.random() < 0.4:  # Dye, blood, pigment or scars.
        patches = np.clip(smooth_noise(rng, SIDE, log_uniform(rng, 3, 30)) - rng.uniform(0, 2), 0, 1)
        logs += (rng.normal(0, 0.15) + rng.normal(0, 0.12, (3, 1, 1))).astype(np.float32) * patches
    if rng.random() < 0.25:  # A dark fovea, which is no shadow.
        darkness = rng.uniform(0.1, 0.6) * random_colour(rng, 0.4).astype(np.float32)[:, None, None]
        logs -= darkness * spot(rng.uniform(30, SIDE - 30, 2), rng.uniform(3, 12))
    if rng.random() < 0.3:  # A wet surface sparkles.
        grains = np.maximum(smooth_noise(rng, SIDE, rng.uniform(0.5, 1.3)), -0.5)
        logs += rng.uniform(0.02, 0.12) * grains * spot(rng.uniform(30, SIDE - 30, 2), rng.uniform(15, 70))
    return np.exp(logs)


def draw_field(rng: np.random.Generator) -> LitField:
    """Returns an ellipse that fills most of the square, overflows it, or now and then is far too small."""
    share = rng.choice([rng.uniform(0.7, 1.0), rng.uniform(1.0, 1.7), rng.uniform(0.3, 0.7)], p=[0.7, 0.23, 0.07])
    centre, angle = SIDE * rng.normal(0.5, 0.04, 2), rng.uniform(0, math.pi)
    x, y = COLUMNS - float(centre[0]), ROWS - float(centre[1])
    u, v = math.cos(angle) * x + math.sin(angle) * y, math.cos(angle) * y - math.sin(angle) * x
    radii = np.sqrt(u * u + (rng.uniform(1, 1.18) * v) ** 2) * float(2 / (share * SIDE))
    mask = np.clip((1 - radii) / log_uniform(rng, 0.015, 0.14) + 0.5, 0, 1)
    if rng.random() < 0.3:  # The frame's own edge cuts the field.
        for edge, chance in ((mask, 0.6), (mask[::-1], 0.6), (mask.T, 0.1), (mask.T[::-1], 0.1)):
            edge[: rng.integers(1, 45) * (rng.random() < chance)] = 0
    return LitField(centre, SIDE * float(np.clip(share, 0.3, 1.25)), radii, mask)


def draw_light(rng: np.random.Generator, field: LitField) -> Array:
    """Returns the light pipe's beam, which falls off toward the rim and changes colour as it does."""
    floor = rng.uniform(0.12, 0.9)
    beam = spot(field.centre + rng.normal(0, 0.18 * field.diameter, 2), field.diameter * rng.uniform(0.18, 0.6))
    logs = np.log(floor + (1 - floor) * beam) + rng.exponential(0.05) * smooth_noise(rng, SIDE, 25)
    logs -= rng.exponential(0.25) * np.minimum(field.radii, 1.1) ** 4
    return np.exp(random_colour(rng, 0.15).astype(np.float32)[:, None, None] * logs)


def film(rng: np.random.Generator, radiance: Array, field: LitField) -> Array:
    """Returns the BGR image, after the dim surround, haze, tint, exposure, blur, noise and compression."""
    level = np.percentile(radiance[:, ::6, ::6].mean(axis=0)[field.mask[::6, ::6] > 0.5], 80)
    haze = float(rng.choice([0, rng.uniform(0, 0.5)]))
    image = (radiance * float((1 - haze) / level) + haze) * field.mask
    if rng.random() < 0.7:
        image += (1 - field.mask) * _surround(rng, field)
    gains = random_colour(rng, rng.choice([0.08, 0.35]))
    brightest = (gains * image[:, ::6, ::6].mean(axis=(1, 2))).max() / image[:, ::6, ::6].mean()
    image *= (rng.uniform(70, 320) * gains / brightest).astype(np.float32)[:, None, None]
    image = cv2.merge(list(image))
    if rng.random() < 0.25:
        image = cv2.filter2D(image, -1, _motion_blur(rng))
    elif rng.random() < 0.6:
        image = blur(image, 0.4 + min(rng.exponential(0.35), 1.5))
    noise = rng.standard_normal((SIDE, SIDE, 1), np.float32) + 0.6 * rng.standard_normal((SIDE, SIDE, 3), np.float32)
    image = np.clip(image + min(rng.exponential(1.3), 6) * noise, 0, 255).astype(np.uint8)
    if rng.random() < 0.5:
        image = cv2.imdecode(cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, int(rng.integers(65, 98))])[1], 1)
    return cv2.cvtColor(cv2.cvtColor(image, cv2.COLOR_BGR2GRAY), cv2.COLOR_GRAY2BGR) if rng.random() < 0.06 else image


def _surround(rng: np.random.Generator, field: LitField) -> Array:
    """Returns the iris and the lens's holder: dim, with a glow at the rim and arcs of reflected light."""
    outside = np.maximum(field.radii - 1, 0)
    light = rng.uniform(0.01, 0.25) + rng.uniform(0, 0.2) * np.exp(-np.minimum(outside / rng.uniform(0.04, 0.3), 30))
    ring = np.maximum(1 - ((outside - rng.uniform(0.08, 0.5)) / rng.uniform(0.03, 0.1)) ** 2, 0)
    light += rng.exponential(0.12) * ring * np.maximum(smooth_noise(rng, SIDE, 30), 0)
    light *= np.exp(rng.exponential(0.1) * smooth_noise(rng, SIDE, log_uniform(rng, 3, 40)))
    return random_colour(rng, 0.25).astype(np.float32)[:, None, None] * light


def _motion_blur(rng: np.random.Generator) -> Array:
    end = np.clip(rng.normal(0, 1.3, 2), -3, 3)
    ends = np.rint(16 * (3 + np.array([end, -end]))).astype(int).tolist()
    weights = cv2.line(np.zeros((7, 7), np.uint8), *ends, (255,), 1, cv2.LINE_AA, 4).astype(np.float32)
    return weights / weights.sum()
