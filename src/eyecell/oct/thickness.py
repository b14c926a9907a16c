"""Measures the retina's thickness at the tip, gives a lower bound for it, and decides whether it is sure."""

from typing import NamedTuple

import numpy as np

from eyecell.geometry.spatial import Array
from eyecell.oct.outer_band import first_outer_band
from eyecell.oct.site import MIN_ATROPHIC_THICKNESS, MIN_THICKNESS, RPE_REACH, Height, measure_rpe
from eyecell.oct.surfaces import Surfaces
from eyecell.signals import OctVolume

MIN_MARGIN, MAX_MARGIN = 25e-6, 90e-6
"""How far the lower bound lies above a sure RPE, at least and at most, m."""


class Thickness(NamedTuple):
    """From the undimpled ILM to the RPE along the beam, corrected for refraction, m."""

    value: float
    least: float
    sure: bool


def measure_thickness(volume: OctVolume, surfaces: Surfaces, tip: Array, ilm: Height, index_ratio: float) -> Thickness:
    """Returns the thickness on the A-scan of `tip`, which is in frame `oct`."""
    dense = volume.voxels.shape[1] > 2 and volume.spacing[1] < RPE_REACH / 3
    rpe = measure_rpe(surfaces.rpe, tip, dense)
    # A dimple is filled with vitreous. The RPE is seen beside the tip, where the dimple is about half as deep.
    thickness = (rpe.z - ilm.z + (index_ratio - 1) * ilm.dimple / 2) / index_ratio
    band = first_outer_band(volume, surfaces.ilm, tip) / index_ratio
    atrophic, known = (np.sum(np.hypot(*(p[:, :2] - tip[:2]).T) < RPE_REACH) for p in (surfaces.atrophy, surfaces.rpe))
    thinnest = MIN_ATROPHIC_THICKNESS if atrophic > 0.8 * known else MIN_THICKNESS
    if not (rpe.sure and thickness > max(thinnest, ilm.dimple)):
        return Thickness(thickness, band, False)
    return Thickness(thickness, float(np.fmin(max(band, thickness - MAX_MARGIN), thickness - MIN_MARGIN)), True)
