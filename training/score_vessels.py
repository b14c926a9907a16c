"""Scores a vessel network as `eyecell vessels` runs it."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from photographs import Photograph

from eyecell.vision.vessel_probability import VesselModel, segment
from eyecell.vision.vessels.network import VesselNetwork


def print_dice(title: str, weights: Path, photographs: Iterable[Photograph]) -> None:
    """Prints Dice at a probability of 0.5, inside the field of view."""
    model, scores = VesselModel(network=VesselNetwork(weights)), []
    for photo in photographs:
        found, labelled = (segment(photo.image, model) > 0.5) & photo.field, photo.vessels & photo.field
        scores.append(2 * np.sum(found & labelled) / (found.sum() + labelled.sum()))
    print(f"Dice on {title}: mean {np.mean(scores):.3f}, from {min(scores):.3f} to {max(scores):.3f}", flush=True)
