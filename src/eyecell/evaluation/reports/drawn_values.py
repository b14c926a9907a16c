"""A patient's drawn values, in the units that a clinician uses."""

import math
from typing import Any

import numpy as np

from eyecell.evaluation.reports.page import Table
from eyecell.sim.settings import SimSettings

_UNITS = {
    (1e3, "mm"): ("axial_length", "centre", "_offset", "_shift"),
    (1e6, "µm"): ("thickness", "unevenness", "_dimple", "pulse", "breath", "backlash"),
    (1e3, "mN"): ("_force",),
    (60.0, "/min"): ("_rate",),
    (math.degrees(1), "deg"): ("_turn",),
}
"""The factor from SI and the unit, for the keys that end in one of these."""


def unit_of(key: str) -> tuple[float, str]:
    """Returns the factor from a key's SI value to the unit in which it is shown, and that unit."""
    return next((unit for unit, endings in _UNITS.items() if key.endswith(endings)), (1.0, ""))


def show_value(key: str, value: Any) -> str:
    if isinstance(value, str | bool):
        return str(value).lower()
    factor, unit = unit_of(key)
    return f"{', '.join(f'{factor * part:.3g}' for part in np.atleast_1d(value))} {unit}".strip()


def patient_table(settings: SimSettings) -> Table:
    rows = [[key, show_value(key, value)] for key, value in settings.patient_values.items()]
    return Table(f"Patient {settings.patient}", ["Setting", "Value"], rows)
