"""Trains the vessel network in two stages, so that the first can be scored on photographs that it has not seen."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import torch
from photographs import read_photographs
from score_vessels import print_dice
from torch import Tensor
from torch.nn import functional
from unet import UNet, export, fit
from vessel_samples import VesselSamples

WIDTHS = (16, 24, 40, 64)
BATCH = 8
FIRST_STEPS, SECOND_STEPS = 7000, 3000
CENTRE_WEIGHT = 2.0
"""Of a centreline pixel against any other: missing a vessel is the worse mistake."""


def loss_of(log_odds: Tensor, targets: Tensor, weights: Tensor) -> Tensor:
    """Returns cross-entropy plus Dice, on both outputs."""
    emphasis = torch.tensor([1.0, CENTRE_WEIGHT])[:, None, None]
    entropy = functional.binary_cross_entropy_with_logits(log_odds, targets, weights, pos_weight=emphasis)
    found, wanted, pixels = torch.sigmoid(log_odds) * weights, targets * weights, (0, 2, 3)
    dice = 2 * (found * wanted).sum(pixels) / ((found**2).sum(pixels) + (wanted**2).sum(pixels) + 1)
    return entropy + 0.5 * (1 - dice.mean())


def train_vessels(data: Path, weights: Path, rng: np.random.Generator) -> None:
    """The first stage sees neither CHASE_DB1 nor HRF's photographs numbered 03. The second sees everything."""
    hrf, chase = (list(read_photographs(data, data_set)) for data_set in ("hrf", "chase"))
    held_out = [photo for photo in hrf if photo.name.startswith("03")]
    samples, network = VesselSamples(rng), UNet(1, WIDTHS, 2)
    samples.add(photo for photo in hrf if not photo.name.startswith("03"))
    fit(network, lambda: samples.batch(BATCH), loss_of, FIRST_STEPS, 6e-3)
    with TemporaryDirectory() as folder:
        export(network, first_stage := Path(folder, "first_stage.onnx"))
        print_dice("CHASE_DB1, unseen", first_stage, chase)
        print_dice("HRF's photographs numbered 03, unseen", first_stage, held_out)
    samples.add(held_out + chase)
    fit(network, lambda: samples.batch(BATCH), loss_of, SECOND_STEPS, 2e-3)
    export(network, weights)
