"""Reads the vessels off the map. That takes many frames' time, so it is done when asked and where it changed."""

import cv2
import numpy as np
from scipy.special import expit

from eyecell.geometry.spatial import Array
from eyecell.vision.vessels.network import OVERLAP, VesselNetwork
from eyecell.vision.vessels.vessel_map import PRIOR, VesselMap

FRAME_EVIDENCE = 0.1
"""The weight of the frames' log-odds. They come from the same pixels as the mean contrast, so they add little."""
CAUTION = -0.45
"""Log-odds. The network is trained to prefer a false vessel to a missed one, and this takes most of that back."""
WIDE_SCALE = 2.5
"""The vessel scale from which the network reads the map at half size, px."""


def survey(vessel_map: VesselMap, network: VesselNetwork, vessel_scale: float) -> tuple[Array, Array, Array]:
    """Over all that has been seen: the probability of a centreline, NaN in the gaps, and that of a vessel's body.

    The third result is the first cell's map coordinates. The network's reading of the mean contrast takes the place
    of the paper's uniform prior.
    """
    if (window := vessel_map.take_changed(OVERLAP)) is not None:
        contrast, visible = vessel_map.contrast[window], (vessel_map.visits[window] > 0).view(np.uint8)
        if vessel_scale < WIDE_SCALE:
            reading = network.read(contrast, visible)
        else:
            reading = network.read(*(cv2.resize(part, None, fx=0.5, fy=0.5) for part in (contrast, visible)))
            reading = cv2.resize(reading, contrast.shape[::-1])
        inner = np.s_[OVERLAP:-OVERLAP, OVERLAP:-OVERLAP]
        vessel_map.reading[window][inner] = reading[inner]
    seen = vessel_map.seen()
    reading, known = vessel_map.reading[seen], vessel_map.visits[seen] > 0
    centreline = expit(reading[..., 1] + CAUTION + FRAME_EVIDENCE * (vessel_map.log_odds[seen] - PRIOR))
    first_cell = vessel_map.origin + np.array([seen[1].start, seen[0].start])
    return np.where(known, centreline, np.nan), known * expit(reading[..., 0]), first_cell
