"""Runs the vessel network on the map. That is slow, so it runs only on request and only where the map has changed."""

import cv2
import numpy as np
from scipy.special import expit

from eyecell.geometry.spatial import Array
from eyecell.vision.vessels.network import OVERLAP, VesselNetwork
from eyecell.vision.vessels.vessel_map import PRIOR, VesselMap

FRAME_EVIDENCE = 0.1
"""The weight of the frames' log-odds. They come from the same pixels as the mean contrast, so they add little."""
LOG_ODDS_OFFSET = -0.45
"""A log-odds offset. The network is trained to prefer false vessels to missed ones, and this removes most of that."""
WIDE_SCALE = 2.5
"""The vessel scale from which the network runs on the map at half size, px."""


def map_probabilities(vessel_map: VesselMap, network: VesselNetwork, vessel_scale: float) -> tuple[Array, Array, Array]:
    """Returns the probability of a centreline (NaN if unobserved) and of a vessel, and the first cell's coordinates.

    The network's output for the mean contrast replaces the paper's uniform prior.
    """
    if (window := vessel_map.take_changed(OVERLAP)) is not None:
        contrast, visible = vessel_map.contrast[window], (vessel_map.visits[window] > 0).view(np.uint8)
        if vessel_scale < WIDE_SCALE:
            log_odds = network.read(contrast, visible)
        else:
            log_odds = network.read(*(cv2.resize(part, None, fx=0.5, fy=0.5) for part in (contrast, visible)))
            log_odds = cv2.resize(log_odds, contrast.shape[::-1])
        inner = np.s_[OVERLAP:-OVERLAP, OVERLAP:-OVERLAP]
        vessel_map.reading[window][inner] = log_odds[inner]
    observed = vessel_map.seen()
    log_odds, known = vessel_map.reading[observed], vessel_map.visits[observed] > 0
    centreline = expit(log_odds[..., 1] + LOG_ODDS_OFFSET + FRAME_EVIDENCE * (vessel_map.log_odds[observed] - PRIOR))
    first_cell = vessel_map.origin + np.array([observed[1].start, observed[0].start])
    return np.where(known, centreline, np.nan), known * expit(log_odds[..., 0]), first_cell
