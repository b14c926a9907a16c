"""Draws a patient: the eye, and the errors of the instruments. The ranges are assumptions of clinical size."""

import math
from collections.abc import Mapping
from typing import Any, Literal, get_args

import numpy as np

Disease = Literal["none", "oedema", "atrophy", "drusen", "membrane", "haemorrhage"]

MAX_SHIFT, MAX_TURN = 0.3e-3, math.radians(1)
"""The largest registration error of an instrument, m and rad."""
MIN_DIMPLE, MAX_DIMPLE_SHARE = 40e-6, 0.7
"""A drawn ILM gives by at least this, m, and by at most this share of the local thickness, before it is pierced."""
THICKEST_OEDEMA, MOST_THINNING = 600e-6, 0.4
TROCAR_NORMAL = np.array([0.0088, 0.0, 0.00816]) / math.hypot(0.0088, 0.00816)


def draw_patient(number: int, given: Mapping[str, Any]) -> dict[str, Any]:
    """Returns a value for each drawn key under `sim`. A key in `given` keeps its value, and changes no other draw."""
    rng = np.random.default_rng([number, 0xE7E])
    values: dict[str, Any] = {
        "eye.axial_length": rng.uniform(0.0215, 0.028),
        "eye.centre": tuple(rng.uniform(-1e-3, 1e-3, 3).tolist()),
        "eye.trocar_offset": _draw_vector(rng, 1e-3, across=TROCAR_NORMAL),
        "eye.thickness": rng.uniform(160e-6, 400e-6),
        "eye.pit": rng.uniform(0.25, 0.45),
        "eye.unevenness": rng.uniform(0, 0.2e-3),
        "eye.side": str(rng.choice(["left", "right"])),
        "eye.optics": True,
        "eye.disease": str(rng.choice(get_args(Disease))),
        "eye.severity": rng.uniform(0.3, 1),
        "eye.lesion_size": rng.uniform(0, 1),
        "eye.piercing_force": rng.uniform(2e-3, 6e-3),
        "eye.pulse": rng.uniform(3e-6, 25e-6),
        "eye.heart_rate": rng.uniform(50, 110) / 60,
        "eye.breath": rng.uniform(10e-6, 100e-6),
        "eye.breath_rate": rng.uniform(10, 20) / 60,
        "eye.irregularity": rng.uniform(0.02, 0.08),
        "backlash": rng.uniform(0, 30e-6),
        "camera.haze": rng.uniform(0, 0.35),
        "camera.tone": tuple((rng.uniform(0.7, 1.05) * rng.uniform([0.8, 0.9, 0.85], [1.2, 1.1, 1.0])).tolist()),
        **{f"errors.{name}_shift": _draw_vector(rng, MAX_SHIFT) for name in ("robot", "microscope", "oct")},
        **{f"errors.{name}_turn": _draw_vector(rng, MAX_TURN) for name in ("robot", "microscope", "oct")},
        "errors.stiffness": rng.uniform(0.7, 1.3),
    } | dict(given)
    thickness = diseased_thickness(values["eye.thickness"], values["eye.disease"], values["eye.severity"])
    dimple = rng.uniform(MIN_DIMPLE, max(MAX_DIMPLE_SHARE * thickness, MIN_DIMPLE))
    shift, turn = _draw_vector(rng, MAX_SHIFT), _draw_vector(rng, MAX_TURN)
    return {"eye.piercing_dimple": dimple, "errors.wide_camera_shift": shift, "errors.wide_camera_turn": turn} | values


def diseased_thickness(thickness: float, disease: str, severity: float) -> float:
    """Returns the retina's thickness in the middle of the lesion, m."""
    if disease == "oedema":
        return thickness + severity * max(THICKEST_OEDEMA - thickness, 0.0)
    return thickness * (1 - MOST_THINNING * severity) if disease == "atrophy" else thickness


def _draw_vector(rng: np.random.Generator, longest: float, across: np.ndarray | None = None) -> tuple[float, ...]:
    """Returns a vector of any direction and of a length up to `longest`, perpendicular to `across` if that is given."""
    direction = rng.normal(size=3)
    if across is not None:
        direction -= (direction @ across) * across
    return tuple((rng.uniform(0, longest) * direction / np.linalg.norm(direction)).tolist())
