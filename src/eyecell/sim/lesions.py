"""The diseases, as maps over the retina around the lesion's middle. Their sizes and echoes are assumptions."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import cv2
import numpy as np

from eyecell.geometry.spatial import Array
from eyecell.sim.patient import diseased_thickness
from eyecell.sim.settings import EyeSettings

CELL, REACH = 16e-6, 3.6e-3
"""The spacing of the maps, and how far they reach from the lesion's middle, m."""
SIZE = round(2 * REACH / CELL) + 1
RADII = {
    "oedema": (1.0e-3, 2.0e-3),
    "atrophy": (0.5e-3, 1.3e-3),
    "drusen": (1.2e-3, 2.5e-3),
    "membrane": (1.5e-3, 3.0e-3),
    "haemorrhage": (0.4e-3, 0.9e-3),
}
HIGHEST_DRUSEN, WIDEST_GAP = 150e-6, 45e-6
"""The height of the RPE's domes, and of a membrane over the ILM, at the worst, m."""


def _flat() -> Array:
    return np.zeros((SIZE, SIZE))


@dataclass
class Lesion:
    """Rows ascend along y of the eye's frame. Every map is 0 at its border."""

    strength: Array = field(default_factory=_flat)
    """How far the layers' echoes have changed to those of the disease at its worst, from 0 to 1."""
    ilm_lift: Array = field(default_factory=_flat)
    rpe_lift: Array = field(default_factory=_flat)
    cyst: Array = field(default_factory=_flat)
    """Half the height of a dark cyst, m."""
    sheet_echo: Array = field(default_factory=_flat)
    """The echo of a thin bright structure, a membrane or an exudate, over the noise."""
    sheet_depth: Array = field(default_factory=_flat)
    """Its depth under the ILM, m."""
    toughness: Array = field(default_factory=_flat)
    """The share by which the ILM takes more force before it is pierced."""
    opacity: Array = field(default_factory=_flat)
    """How far `colour` hides the photograph."""
    colour: tuple[int, int, int] = (0, 0, 0)


def draw_lesion(eye: EyeSettings, rng: np.random.Generator) -> Lesion:
    smallest, largest = RADII[eye.disease]
    y, x = CELL * np.indices((SIZE, SIZE)) - REACH
    angle, lobes = np.arctan2(y, x), rng.uniform(0, 2 * np.pi, 2)
    outline = 1 + 0.1 * np.cos(2 * angle + lobes[0]) + 0.07 * np.cos(3 * angle + lobes[1])
    radius = smallest + eye.lesion_size * (largest - smallest)
    return _DISEASES[eye.disease](eye, np.hypot(x, y) / (radius * outline), radius, rng)


def _oedema(eye: EyeSettings, distance: Array, radius: float, rng: np.random.Generator) -> Lesion:
    """Returns a dome with cysts in its middle layers, and bright exudates."""
    dome = np.cos(np.pi / 2 * np.minimum(distance / 1.5, 1)) ** 2
    swelling = (diseased_thickness(eye.thickness, eye.disease, eye.severity) - eye.thickness) * dome
    lesion = Lesion(eye.severity * dome, swelling, colour=(130, 200, 240))
    for box, squared in _scatter(rng, radius, (70e-6, 220e-6), round(18 * (radius / 1e-3) ** 2)):
        lesion.cyst[box] = np.maximum(lesion.cyst[box], 0.45 * swelling[box] * np.sqrt(np.maximum(1 - squared, 0)))
    for box, squared in _scatter(rng, radius, (20e-6, 40e-6), round(10 * (radius / 1e-3) ** 2)):
        lesion.sheet_echo[box] = 600 * (squared < 1)
        lesion.sheet_depth[box] = rng.uniform(0.3, 0.6) * (eye.thickness + swelling[box].mean())
        lesion.opacity[box] = 0.5 * (squared < 1)
    return lesion


def _atrophy(eye: EyeSettings, distance: Array, radius: float, _: np.random.Generator) -> Lesion:
    thinning = eye.thickness - diseased_thickness(eye.thickness, eye.disease, eye.severity)
    patch = _patch(distance, 0.15e-3 / radius)
    lift = -thinning * _patch(distance, 0.6e-3 / radius)
    strength = (0.35 + 0.65 * eye.severity) * patch
    return Lesion(strength, lift, opacity=0.25 * strength, colour=(110, 160, 235))


def _drusen(eye: EyeSettings, distance: Array, radius: float, rng: np.random.Generator) -> Lesion:
    domes, highest = _flat(), min(eye.severity * HIGHEST_DRUSEN, 0.5 * eye.thickness)
    for box, squared in _scatter(rng, radius, (150e-6, 400e-6), round(7 * (radius / 1e-3) ** 2)):
        height = highest * rng.uniform(0.5, 1) * len(squared) * CELL / (2 * 400e-6)
        domes[box] = np.maximum(domes[box], min(height, highest) * np.maximum(1 - squared, 0) ** 2)
    lift = 0.3 * cv2.GaussianBlur(domes, (0, 0), 120e-6 / CELL)
    share = domes / HIGHEST_DRUSEN
    return Lesion(share, lift, domes, opacity=0.4 * np.sqrt(share), colour=(100, 185, 240))


def _membrane(eye: EyeSettings, distance: Array, radius: float, rng: np.random.Generator) -> Lesion:
    """Returns a sheet that is attached here and there, and bridges the ILM in between."""
    patch, ripple = _patch(distance, 0.3e-3 / radius), cv2.GaussianBlur(rng.normal(size=distance.shape), (0, 0), 14)
    gap = eye.severity * WIDEST_GAP * np.clip(0.5 + 0.4 * ripple / ripple.std(), 0, 1) * patch
    return Lesion(
        sheet_echo=1200 * patch**3, sheet_depth=-gap, toughness=patch, opacity=0.06 * patch, colour=(220,) * 3
    )


def _haemorrhage(eye: EyeSettings, distance: Array, radius: float, _: np.random.Generator) -> Lesion:
    patch, depth = _patch(distance, 0.15e-3 / radius), 0.6 + 0.4 * eye.severity
    bulge = 50e-6 * eye.severity * _patch(distance, 0.6e-3 / radius)
    return Lesion(depth * patch, bulge, opacity=0.85 * depth * patch, colour=(20, 20, 105))


def _patch(distance: Array, edge: float) -> Array:
    """Returns 1 inside a `distance` of 1 and 0 outside, with a smooth step that is `edge` wide."""
    return np.sin(np.pi / 2 * np.clip((1 - distance) / edge + 0.5, 0, 1)) ** 2


def _scatter(
    rng: np.random.Generator, radius: float, sizes: tuple[float, float], count: int
) -> Iterator[tuple[tuple[slice, slice], Array]]:
    """Yields discs within `radius`: the part of a map around each, and the squared distance there over its size."""
    for _ in range(count):
        half, place = (
            round(rng.uniform(*sizes) / CELL),
            radius * np.sqrt(rng.random()) * np.exp(2j * np.pi * rng.random()),
        )
        row, column = (round((REACH + part) / CELL) for part in (place.imag, place.real))
        steps = (np.arange(-half, half + 1) / half) ** 2
        yield np.s_[row - half : row + half + 1, column - half : column + half + 1], steps[:, None] + steps


_DISEASES: dict[str, Callable[[EyeSettings, Array, float, np.random.Generator], Lesion]] = {
    "oedema": _oedema,
    "atrophy": _atrophy,
    "drusen": _drusen,
    "membrane": _membrane,
    "haemorrhage": _haemorrhage,
}
