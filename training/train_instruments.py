"""Trains the instrument network on drawn surgery alone. It sees no frame of a real operation."""

from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np
import torch
from drawn_surgery import draw_surgery
from drawn_view import prepare_retina
from photographs import ENLARGEMENT, read_photographs
from torch import Tensor
from torch.nn import functional
from unet import Batch, UNet, export, fit

from eyecell.geometry.spatial import Array
from eyecell.vision.instruments.network import SIDE, STRIDE, TIP, describe

WIDTHS = (16, 24, 40, 64, 80)
BATCH, STEPS = 16, 14000
NEW, POOL = 4, 2000
"""Drawing costs more than learning, so each step draws only NEW views, and takes its batch from the last POOL."""
TIP_SIGMA = 0.8
"""Cells."""
MASK_WEIGHTS = (2.0, 10.0, 10.0)


def draw_sample(rng: np.random.Generator, retina: Array) -> tuple[Array, Array]:
    """Returns an input and its targets. The tip's target sums to 1, or to 0 where there is none."""
    drawn, cells = draw_surgery(rng, retina), SIDE // STRIDE
    masks = [cv2.resize(mask, (cells, cells), interpolation=cv2.INTER_AREA) for mask in drawn.masks]
    masks[1] = np.minimum(2 * masks[1], 1)  # A thin jaw counts although it fills little of its cell.
    tip = np.zeros((cells, cells))
    if drawn.tip is not None:
        across, down = np.arange(cells) - ((drawn.tip + 0.5) / STRIDE - 0.5)[:, None]
        tip = np.exp(-np.minimum((across**2 + down[:, None] ** 2) / (2 * TIP_SIGMA**2), 30))
        tip /= tip.sum()
    return describe(drawn.image).astype(np.float16), np.array([*masks, tip], np.float32)


def batches(retinas: list[Array], rng: np.random.Generator) -> Iterator[Batch]:
    pool: list[tuple[Array, Array]] = []
    while True:
        new = NEW if pool else POOL // 4
        pool = pool[-POOL:] + [draw_sample(rng, retinas[index]) for index in rng.integers(len(retinas), size=new)]
        inputs, targets = (
            torch.from_numpy(np.stack(part)).float()
            for part in zip(*(pool[index] for index in rng.integers(len(pool), size=BATCH)), strict=True)
        )
        turns = int(rng.integers(4))
        if rng.random() < 0.5:
            inputs, targets = inputs.flip(3), targets.flip(3)
        yield inputs.rot90(turns, (2, 3)).numpy(), targets.rot90(turns, (2, 3)).numpy(), np.float32(MASK_WEIGHTS)


def loss_of(log_odds: Tensor, targets: Tensor, weights: Tensor) -> Tensor:
    """Returns the cross-entropy of the masks, plus that of the tip's cell or of "no tip"."""
    masks = functional.binary_cross_entropy_with_logits(log_odds[:, :TIP], targets[:, :TIP], reduction="none")
    cells, wanted = log_odds[:, TIP].flatten(1), targets[:, TIP].flatten(1)
    tip = torch.logsumexp(functional.pad(cells, (0, 1)), 1) - (wanted * cells).sum(1)
    return masks.mean((0, 2, 3)) @ weights + 0.5 * tip.mean()


def train_instruments(data: Path, weights: Path, rng: np.random.Generator) -> None:
    retinas = [prepare_retina(photo) for data_set in ENLARGEMENT for photo in read_photographs(data, data_set)]
    network = UNet(4, WIDTHS, TIP + 1, coarse=True)
    fit(network, batches(retinas, rng).__next__, loss_of, STEPS, 5e-3)
    export(network, weights)
