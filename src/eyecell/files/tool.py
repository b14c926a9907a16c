"""The tool's calibration file: shaft, needle and gratings. config/tools/three_zone.yaml explains each key."""

from itertools import pairwise
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from eyecell.core.resources import share_dir
from eyecell.files.settings_file import load_file
from eyecell.settings import Settings, Triple

FIBRES = 3
ZONES = 3
GRATINGS = FIBRES * ZONES

Channel = Annotated[int, Field(ge=1, le=16)]
Wavelength = Annotated[float, Field(gt=1e-6, lt=2e-6)]
Fibre = tuple[Wavelength, Wavelength, Wavelength]
ThermalResponse = tuple[PositiveFloat, PositiveFloat, PositiveFloat]
ZoneMatrix = tuple[Triple, Triple]


class Shaft(Settings):
    length: float = Field(gt=0, lt=1)
    diameter: float = Field(gt=0, lt=0.01)
    stiffness: PositiveFloat


class Needle(Settings):
    """A thin tip on a thicker body. The step between them is the shoulder."""

    tip_diameter: float = Field(gt=0, lt=1e-3)
    tip_length: float = Field(gt=0, lt=0.01)
    body_diameter: float = Field(gt=0, lt=1e-3)
    body_length: float = Field(gt=0, lt=0.1)

    @model_validator(mode="after")
    def _check_diameters(self) -> "Needle":
        if self.body_diameter <= self.tip_diameter:
            raise ValueError("body_diameter must exceed tip_diameter")
        return self


class Gratings(Settings):
    channels: tuple[Channel, Channel, Channel]
    wavelengths: tuple[Fibre, Fibre, Fibre]
    window: PositiveFloat
    zones: Triple
    matrices: tuple[ZoneMatrix, ZoneMatrix, ZoneMatrix]
    thermal: tuple[ThermalResponse, ThermalResponse, ThermalResponse] = ((1, 1, 1), (1, 1, 1), (1, 1, 1))

    @model_validator(mode="after")
    def _check_gratings(self) -> "Gratings":
        if not 0 < self.zones[0] < self.zones[1] < self.zones[2]:
            raise ValueError("zones must ascend from the tip")
        if (np.linalg.matrix_rank(np.array(self.matrices)) < 2).any():
            raise ValueError("each of the matrices must have two independent rows")
        peaks = sorted((c, w) for c, fibre in zip(self.channels, self.wavelengths, strict=True) for w in fibre)
        if any(a[0] == b[0] and b[1] - a[1] <= 2 * self.window for a, b in pairwise(peaks)):
            raise ValueError("the windows of two gratings on one channel overlap")
        return self


class Tool(Settings):
    shaft: Shaft
    needle: Needle
    fbg: Gratings


def load_tool(path: str = "") -> Tool:
    """Loads the tool from the file `path`, or the simulated tool if `path` is empty."""
    return load_file(Tool, Path(path) if path else share_dir() / "config/tools/three_zone.yaml")
