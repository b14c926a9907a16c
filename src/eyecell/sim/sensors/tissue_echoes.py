"""The echoes of the retina's layers along one A-scan, in health and in disease, as power over the noise."""

import math
from functools import lru_cache

import cv2
import numpy as np

from eyecell.core.kernels import kernel
from eyecell.geometry.spatial import Array
from eyecell.sim import lesions
from eyecell.sim.anatomy import Anatomy

INDEX_RATIO = 1.38 / 1.336
"""Ratio of the refractive indices of the retina and the vitreous."""
AXIAL_SIGMA = 4e-6
LAYERS = [(0.0, 25), (0.1, 17), (0.33, 11), (0.45, 17), (0.55, 9), (0.82, 22), (0.87, 13), (1.0, 30), (1.11, 18)]
"""For each retinal layer: its start, from 0 at the ILM to 1 at the RPE, and its echo above the noise floor in dB."""
SWELLS_FROM, PHOTORECEPTORS, UNDER_RPE = 0.33, 0.82, 1.13
"""A lesion changes the thickness of the layers between the first two. Drusen lie at the third."""
CHANGES = {
    "oedema": [(0.33, 2), (0.82, -9), (0.87, -4), (1.0, -8), (1.11, -5)],
    "atrophy": [(0.82, -19), (0.87, -6), (1.0, -22), (1.11, -3), (1.3, 13), (1.65, 8)],
    "drusen": [(0.82, -7), (0.87, 0), (1.0, -2), (1.11, 0)],
    "haemorrhage": [(0.0, 2), (0.1, 7), (0.25, -4), (0.4, -22), (0.55, -45)],
}
"""For each disease at its worst: the relative depths from which the echo is changed, and by how many dB."""
STRENGTHS = 24
"""The number of profiles from health to the worst."""
PROFILE_START, PROFILE_STEP = -0.2, 0.002
CYST_ECHO = 0.08
"""The share of the echo that is left in a cyst."""
ILM, THICKNESS, SWELLING, DEPOSIT, PROFILE, CYST, SHEET_ECHO, SHEET_DEPTH = range(8)
"""The columns of `describe_tissue`. Lengths are optical."""


@lru_cache(maxsize=4)
def echo_profiles(disease: str, inner_gain: float) -> Array:
    """Returns the echo at each relative depth, with one row for each strength of the lesion."""
    depth = np.arange(PROFILE_START, 3.0, PROFILE_STEP)
    healthy = (
        _steps(LAYERS, depth) + inner_gain * (depth < PHOTORECEPTORS) - 3 * depth - 12 * np.maximum(depth - 1.11, 0)
    )
    change = _steps([(PROFILE_START, 0), *CHANGES.get(disease, [])], depth)
    echo = 10 ** ((healthy + np.outer(np.linspace(0, 1, STRENGTHS), change)) / 10) * (depth >= 0)
    blur = AXIAL_SIGMA / 250e-6 / PROFILE_STEP
    return cv2.GaussianBlur(echo, (0, 1), blur, borderType=cv2.BORDER_REFLECT).astype(np.float32)


def describe_tissue(anatomy: Anatomy, places: Array, ilm: Array, thickness: Array) -> Array:
    """Returns a row for each A-scan. `places` are where they meet the ILM, in the eye's frame, at the depths `ilm`."""
    tissue = np.zeros((len(ilm), 8))
    tissue[:, ILM], tissue[:, THICKNESS] = ilm, INDEX_RATIO * thickness
    if (lesion := anatomy.lesion) is not None:
        cells = ((places[None, :, :2] - anatomy.lesion_centre + lesions.REACH) / lesions.CELL).astype(np.float32)

        def sample(values: Array) -> Array:
            rows = np.array_split(cells, -(-len(ilm) // 30_000), axis=1)  # OpenCV's limit on a side
            return np.hstack([cv2.remap(values, row, None, cv2.INTER_LINEAR)[0] for row in rows])

        tissue[:, DEPOSIT] = INDEX_RATIO * sample(lesion.rpe_lift)
        swelling = INDEX_RATIO * sample(lesion.ilm_lift) - tissue[:, DEPOSIT]
        tissue[:, SWELLING] = np.clip(swelling, -0.8 * tissue[:, THICKNESS], 0.8 * tissue[:, THICKNESS])
        tissue[:, PROFILE] = np.rint((STRENGTHS - 1) * sample(lesion.strength))
        tissue[:, CYST:] = np.column_stack(
            [sample(part) for part in (lesion.cyst, lesion.sheet_echo, lesion.sheet_depth)]
        )
    return tissue


@kernel
def fill_echoes(echo: Array, tissue: Array, profiles: Array, dz: float) -> tuple[int, int]:
    """Writes one A-scan's echoes without the needle. Returns the range of voxels that it wrote."""
    profile, base = profiles[int(tissue[PROFILE])], tissue[THICKNESS] - tissue[SWELLING]
    inner, outer = tissue[ILM] + SWELLS_FROM * base, tissue[ILM] + PHOTORECEPTORS * base + tissue[SWELLING]
    under = outer + (UNDER_RPE - PHOTORECEPTORS) * base
    # Each depth is paired with its relative depth, and between them the profile is stretched evenly.
    depths = (
        tissue[ILM] + PROFILE_START * base,
        inner,
        outer,
        under,
        under + tissue[DEPOSIT],
        under + tissue[DEPOSIT] + 1.8 * base,
    )
    shares = (PROFILE_START, SWELLS_FROM, PHOTORECEPTORS, UNDER_RPE, UNDER_RPE, UNDER_RPE + 1.8)
    sheet = tissue[ILM] + tissue[SHEET_DEPTH]
    top, bottom = _voxel(min(depths[0], sheet - 6 * AXIAL_SIGMA), dz, echo), _voxel(depths[5], dz, echo)
    echo[top:bottom] = 0
    for k in range(5):
        rate = (shares[k + 1] - shares[k]) / max(depths[k + 1] - depths[k], 1e-9) / PROFILE_STEP
        first = (shares[k] - PROFILE_START) / PROFILE_STEP - rate * depths[k]
        for z in range(_voxel(depths[k], dz, echo), _voxel(depths[k + 1], dz, echo)):
            echo[np.uint32(z)] = profile[np.uint32(np.int32(first + rate * dz * z))]
    middle = (inner + outer) / 2
    echo[_voxel(middle - tissue[CYST], dz, echo) : _voxel(middle + tissue[CYST], dz, echo)] *= CYST_ECHO
    if tissue[SHEET_ECHO]:
        for z in range(_voxel(sheet - 6 * AXIAL_SIGMA, dz, echo), _voxel(sheet + 6 * AXIAL_SIGMA, dz, echo)):
            echo[z] += tissue[SHEET_ECHO] * math.exp(-0.5 * ((z * dz - sheet) / AXIAL_SIGMA) ** 2)
    return top, bottom


@kernel
def _voxel(depth: float, dz: float, scan: Array) -> int:
    """Returns the first voxel at or under `depth`, within the A-scan."""
    return math.ceil(min(max(depth / dz, 0), len(scan)))


def _steps(layers: list[tuple[float, int]], depth: Array) -> Array:
    starts, decibels = np.array(layers).T
    return decibels[np.searchsorted(starts, depth, side="right") - 1]
