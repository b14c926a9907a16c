"""Finds the thinnest retina that a scan allows, without deciding which band is the RPE."""

import math

import numpy as np

from eyecell.geometry.spatial import Array
from eyecell.signals import OctVolume

NEAR = (150e-6, 600e-6)
"""The distances from the tip between which A-scans are used, m. Nearer ones are dimpled or in the needle's shadow."""
MIN_A_SCANS, MAX_A_SCANS = 8, 150
INNER, DEEPEST, SMOOTHING = 60e-6, 700e-6, 8e-6
"""The depths under the ILM between which the band is sought, and the length over which the echo is averaged, m."""
SHARE = 0.25
"""A band begins where the echo has risen by this share of the way from the darkest layer to the brightest band."""
ONE_EDGE, UNEVEN = 25e-6, 20e-6
"""A rise that ends within ONE_EDGE is likely the RPE's own, which at the tip may be higher by UNEVEN, m."""


def first_outer_band(volume: OctVolume, ilm: Array, tip: Array) -> float:
    """Returns the optical depth under the ILM at which the first band after the darkest layer begins, m, or NaN.

    That layer holds the photoreceptors' nuclei, so the band is their outer part or the RPE, even if the choroid is
    brighter. `ilm` has the ILM's points and `tip` is the needle's, both in frame `oct`.
    """
    distances = np.hypot(*(ilm[:, :2] - tip[:2]).T)
    near = ilm[(distances > NEAR[0]) & (distances < NEAR[1])]
    if len(near) < MIN_A_SCANS:
        return math.nan
    dz, points = float(volume.spacing[0]), near[:: math.ceil(len(near) / MAX_A_SCANS)]
    x, y, z = np.rint(points / np.maximum(volume.spacing[::-1], 1e-12)).astype(int).T
    window = max(round(SMOOTHING / dz), 1)
    depths = np.arange(round(INNER / dz), min(round(DEEPEST / dz), len(volume.voxels) - z.max()))
    if len(depths) < 4 * window:
        return math.nan
    echo = np.convolve(volume.voxels[z + depths[:, None], y, x].mean(axis=1), np.ones(window) / window, "valid")
    rise = echo - np.minimum.accumulate(echo)
    if not rise.max() > 0:
        return math.nan
    darkest = int(echo[: rise.argmax()].argmin())
    foot, top = (darkest + np.argmax(rise[darkest:] >= share * rise.max()) for share in (SHARE, 1 - SHARE))
    depth = float(depths[foot] + (window - 1) / 2) * dz
    return depth - UNEVEN if (top - foot) * dz < ONE_EDGE else depth
