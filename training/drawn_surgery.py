"""Draws a view of vitreoretinal surgery over a fundus photograph, with wide variation of everything in it."""

import math
from dataclasses import dataclass

import numpy as np
from drawn_instruments import Instrument, band, bend, cover, draw_forceps, draw_light_pipe, draw_needle, log_uniform
from drawn_retina import smooth_noise
from drawn_view import COLUMNS, ROWS, LitField, blur, draw_field, draw_light, draw_tissue, film, random_colour, spot

from eyecell.geometry import planar
from eyecell.geometry.spatial import Array
from eyecell.vision.instruments.network import SIDE


@dataclass(frozen=True)
class DrawnSurgery:
    image: Array
    masks: Array
    """The shares of lit field, instrument and shadow in each pixel."""
    tip: Array | None


class _Drawing:
    """Images here are (3, SIDE, SIDE) reflectances, which the light multiplies at the end."""

    def __init__(self, rng: np.random.Generator, retina: Array) -> None:
        self.rng, self.field = rng, draw_field(rng)
        self.image = draw_tissue(rng, retina)
        self.typical = self.image[:, ::8, ::8].mean(axis=(1, 2), keepdims=True)
        self.instruments, self.shadows = np.zeros((2, SIDE, SIDE), np.float32)

    def place(self, tip: Array, heading: float) -> Array:
        """Returns the map from an instrument's coordinates to pixels."""
        size = self.field.diameter
        return planar.rigid(tip, heading) @ np.diag([size, size * self.rng.choice([-1, 1]), 1])

    def add_shadow(self, tool: Instrument, pose: Array, hard: bool) -> None:
        """The light is near, so a shadow is larger than its tool, and meets it only where that is on the retina."""
        rng, larger = self.rng, 1 + self.rng.exponential(0.25)
        shift = rng.normal(0, rng.choice([0.015, 0.06, 0.15]), 2) + np.array([rng.exponential(0.04), 0])
        spread = np.diag([larger * rng.choice([1, rng.uniform(1, 4)]), larger * rng.uniform(1, 1.9), 1])
        cast = pose @ planar.rigid(shift, rng.normal(0, rng.choice([0.22, 0.55]))) @ spread
        curvature = rng.normal(0, 0.3)
        mask = cover([bend(polygon, curvature) for polygon in tool.shaft + tool.ends], cast, SIDE)
        softness = rng.uniform(0.3, 0.9) if hard else log_uniform(rng, 0.7, 4.5)
        shadow = blur(mask, softness)
        if rng.random() < 0.4:
            shadow *= np.clip(1 - _along(cast) / rng.uniform(0.4, 1.5), 0.15, 1)
        depth = rng.uniform(0.3, 1.0) if hard else log_uniform(rng, 0.14, 0.9 if softness > 1.5 else 0.65)
        redder = 1 + rng.choice([0, rng.uniform(0, 0.45)]) * np.array([0.3, 0.4, -1]) + rng.normal(0, 0.03, 3)
        self.image *= 1 - (1 - np.exp(-depth * redder)).astype(np.float32)[:, None, None] * shadow
        self.shadows = np.maximum(self.shadows, np.minimum(shadow * min(depth / 0.08, 2), 1))

    def add_instrument(self, tool: Instrument, pose: Array, softness: float) -> None:
        rng = self.rng
        shaft, ends = cover(tool.shaft, pose, SIDE), cover(tool.ends, pose, SIDE)
        if len(tool.ends) == 2 and rng.random() < 0.5:
            ends *= np.clip(0.9 + 0.4 * smooth_noise(rng, SIDE, 5), 0.15, 1)
        mask = np.maximum(shaft, ends)
        steel, alpha = self._steel(mask, ends, tool.width * self.field.diameter), mask * rng.uniform(0.6, 1.25)
        alpha = np.minimum(alpha, mask)
        if rng.random() < 0.45:  # The tool is not where the retina is, so it gets another part of the beam.
            steel *= np.exp(rng.normal(0.25, 0.35) * np.clip(_along(pose) / rng.uniform(0.15, 0.5) - 0.5, -0.5, 1))
        sharp = np.concatenate([steel * alpha, alpha[None]])
        if softness > 0.4:
            sharp = np.stack([blur(plane, softness) for plane in sharp])
        if rng.random() < 0.5:  # The shaft rises out of focus.
            far, sigma = np.clip(_along(pose) * 2 - 0.2, 0, 1), rng.uniform(1, 3.5)
            sharp += far * (np.stack([blur(plane, sigma) for plane in sharp]) - sharp)
        self.image = self.image * (1 - sharp[3]) + sharp[:3]
        self.instruments = np.maximum(self.instruments, np.maximum(mask, sharp[3]))

    def _steel(self, mask: Array, ends: Array, width: float) -> Array:
        """Steel is darker or brighter than the retina, and has a highlight along its middle or one side."""
        rng, kind = self.rng, self.rng.random()
        level = -rng.uniform(0.2, 1.3) if kind < 0.45 else rng.uniform(0.1, 0.7) if kind < 0.7 else rng.normal(0, 0.2)
        colour = self.typical.ravel() ** rng.choice([rng.uniform(0, 0.4), rng.uniform(0.4, 1)])
        colour = colour * random_colour(rng, 0.1)
        colour *= self.typical.mean() / colour.mean()
        shade = np.full_like(mask, level)
        if rng.random() < 0.85 or kind > 0.7:
            round_, angle = blur(mask, max(width / 4, 0.7)), rng.uniform(0, math.tau)
            down, right = np.gradient(round_)
            shade += rng.normal(0, 0.3) * width * (math.cos(angle) * right + math.sin(angle) * down)
            shade += rng.uniform(-0.2, 1.5) * (round_ - 0.8)
            shade += rng.uniform(0, 0.22) * smooth_noise(rng, SIDE, rng.uniform(4, 25))
            shade += ends * (rng.normal(0, 0.25) + rng.uniform(0, 0.4) * smooth_noise(rng, SIDE, 3))
        return colour.astype(np.float32)[:, None, None] * np.exp(shade)

    def add_glint(self, place: Array, sigma: float, strength: float) -> None:
        colour = self.typical.mean() * random_colour(self.rng, 0.1)
        self.image += (strength * colour).astype(np.float32)[:, None, None] * spot(place, sigma)


def draw_surgery(rng: np.random.Generator, retina: Array) -> DrawnSurgery:
    """`retina` is a photograph as `drawn_view.prepare_retina` gives it."""
    drawing = _Drawing(rng, retina)
    field, heading = drawing.field, rng.uniform(0, math.tau)
    tool = draw_forceps(rng) if rng.random() < 0.62 else draw_needle(rng)
    tip = field.centre + field.diameter * (0.6 if rng.random() < 0.15 else 0.42) * _in_disc(rng)
    if rng.random() < 0.7 and (tip - field.centre) @ _direction(heading) > 0.2 * field.diameter:
        heading += math.pi
    pose, present = drawing.place(tip, heading), rng.random() < 0.88
    if rng.random() < (0.8 if present else 0.4):
        drawing.add_shadow(tool, pose, hard=present and rng.random() < 0.2)
    if rng.random() < 0.3:
        _add_light_pipe(drawing, heading + math.pi + rng.normal(0, 0.7))
    if rng.random() < 0.25:
        _add_membrane(drawing, tip + rng.normal(0, 4, 2))
    for _ in range(rng.poisson(0.6)):
        _add_fold(drawing, tip + rng.normal(0, rng.choice([2, 5, 25]), 2))
    if present:
        drawing.add_instrument(tool, pose, rng.exponential(0.5))
        for point in planar.apply(pose, tool.points):
            if rng.random() < (0.45 if len(tool.points) == 2 else 0.15):
                back = rng.exponential(2.5) * _direction(heading)
                drawing.add_glint(point + back + rng.normal(0, 0.7, 2), rng.uniform(0.6, 2), log_uniform(rng, 0.3, 2))
    for _ in range(rng.poisson(0.5)):
        drawing.add_glint(rng.uniform(0, SIDE, 2), log_uniform(rng, 0.7, 8), log_uniform(rng, 0.3, 3))
    image = film(rng, drawing.image * draw_light(rng, field), field)
    masks = np.stack([field.mask, drawing.instruments * field.mask, drawing.shadows * field.mask])
    return DrawnSurgery(image, masks, tip if present and _is_in_view(field, tip) else None)


def _add_light_pipe(drawing: _Drawing, heading: float) -> None:
    """It reaches a little way into the field from the other side, and has no tip to report."""
    rng, field = drawing.rng, drawing.field
    end = field.centre + field.diameter * (0.48 - min(rng.exponential(0.07), 0.25)) * _direction(heading)
    drawing.add_instrument(draw_light_pipe(rng), drawing.place(end, heading + rng.normal(0, 0.3)), rng.uniform(0.7, 3))
    if rng.random() < 0.4:
        drawing.add_glint(end, rng.uniform(2, 9), rng.uniform(0.4, 3))


def _add_membrane(drawing: _Drawing, start: Array) -> None:
    """A flap that is being peeled glistens, or is dark with dye."""
    rng = drawing.rng
    corners = start + rng.choice([1, 1, 4]) * np.cumsum(rng.normal(rng.normal(0, 3, 2), 5, (6, 2)), axis=0)
    corners[0] = start
    flap = blur(cover([corners], np.eye(3), SIDE), rng.uniform(0.7, 2.5)) * (1 + 0.4 * smooth_noise(rng, SIDE, 1))
    change = rng.normal(0.2, 0.25) + rng.normal(0, 0.15, 3)
    drawing.image *= np.exp(change.astype(np.float32)[:, None, None] * flap)


def _add_fold(drawing: _Drawing, start: Array) -> None:
    """Where a tool pulls or presses, the wet surface mirrors the lamp in a streak, which can look like a bent tip."""
    rng = drawing.rng
    headings = rng.uniform(0, math.tau) + np.cumsum(rng.normal(rng.normal(0, 0.1), 0.15, 7))
    steps = rng.uniform(1.5, 6.5) * np.column_stack([np.cos(headings), np.sin(headings)])
    line = start + np.cumsum(steps, axis=0) - steps[0] * rng.uniform(0, 2.5)
    widths = log_uniform(rng, 1.5, 9) * np.sin(np.linspace(0.5, 2.8, 7)) * rng.uniform(0.6, 1.3, 7)
    streak = blur(cover([band(line, widths)], np.eye(3), SIDE), rng.uniform(0.6, 2))
    streak *= np.maximum(1 + rng.uniform(0, 0.4) * smooth_noise(rng, SIDE, 1.2), 0)
    colour = log_uniform(rng, 0.25, 2) * drawing.typical.mean() * random_colour(rng, 0.2)
    drawing.image += colour.astype(np.float32)[:, None, None] * streak


def _is_in_view(field: LitField, tip: Array) -> bool:
    return bool(((tip > 1) & (tip < SIDE - 2)).all() and field.mask[round(tip[1]), round(tip[0])] > 0.5)


def _along(pose: Array) -> Array:
    """Returns each pixel's x in the instrument's coordinates."""
    a, b, c = np.linalg.inv(pose)[0].tolist()
    return a * COLUMNS + (b * ROWS + c)


def _direction(angle: float) -> Array:
    return np.array([math.cos(angle), math.sin(angle)])


def _in_disc(rng: np.random.Generator) -> Array:
    return math.sqrt(rng.random()) * _direction(rng.uniform(0, math.tau))
