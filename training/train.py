"""Trains the vessel network and writes it as ONNX. It needs `pip install ".[train]"`.

python training/train.py HRF_FOLDER src/eyecell/vision/vessel_net.onnx
"""

import argparse
from itertools import pairwise
from pathlib import Path

import numpy as np
import torch
from samples import SIDE, Samples
from torch import Tensor, nn
from torch.nn import functional

WIDTHS = (16, 24, 40, 64)
BATCH = 8
CENTRE_WEIGHT = 2.0
"""Of a centreline pixel against any other: missing a vessel is the worse mistake."""


def convolution(inputs: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Conv2d(inputs, outputs, 3, padding=1, bias=False), nn.BatchNorm2d(outputs), nn.ReLU(True))


class UNet(nn.Module):
    """Skips are added, not concatenated, which halves the decoder. It gives the log-odds of vessel and centreline."""

    def __init__(self) -> None:
        super().__init__()
        pairs = list(pairwise(WIDTHS))
        self.first = convolution(1, WIDTHS[0])
        self.down = nn.ModuleList(
            nn.Sequential(nn.MaxPool2d(2), convolution(a, b), convolution(b, b)) for a, b in pairs
        )
        self.narrow = nn.ModuleList(nn.Conv2d(b, a, 1) for a, b in pairs)
        self.up = nn.ModuleList(convolution(a, a) for a, _ in pairs)
        self.last = nn.Conv2d(WIDTHS[0], 2, 3, padding=1)
        nn.init.constant_(self.last.bias, -2.0)

    def forward(self, contrast: Tensor) -> Tensor:
        levels = [self.first(contrast)]
        for down in self.down:
            levels.append(down(levels[-1]))
        features = levels.pop()
        for narrow, up in zip(self.narrow[::-1], self.up[::-1], strict=True):
            features = up(levels.pop() + functional.interpolate(narrow(features), scale_factor=2.0))
        return self.last(features)


def loss_of(log_odds: Tensor, targets: Tensor, weights: Tensor) -> Tensor:
    """Cross-entropy plus Dice, on both outputs."""
    emphasis = torch.tensor([1.0, CENTRE_WEIGHT])[:, None, None]
    entropy = functional.binary_cross_entropy_with_logits(log_odds, targets, weights, pos_weight=emphasis)
    found, wanted, pixels = torch.sigmoid(log_odds) * weights, targets * weights, (0, 2, 3)
    dice = 2 * (found * wanted).sum(pixels) / ((found**2).sum(pixels) + (wanted**2).sum(pixels) + 1)
    return entropy + 0.5 * (1 - dice.mean())


def train(samples: Samples, steps: int) -> UNet:
    network = UNet().to(memory_format=torch.channels_last)
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.02)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 6e-3, total_steps=steps, pct_start=0.1)
    losses = []
    for step in range(1, steps + 1):
        inputs, targets, weights = map(torch.from_numpy, samples.batch(BATCH))
        loss = loss_of(network(inputs.contiguous(memory_format=torch.channels_last)), targets, weights)
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
        losses.append(loss.item())
        if step % 200 == 0:
            print(f"step {step} of {steps}: loss {np.mean(losses[-200:]):.4f}", flush=True)
    return network.eval()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("hrf", type=Path, help="The HRF data set, in the folders images, labels and masks.")
    parser.add_argument("out", type=Path)
    parser.add_argument("--steps", type=int, default=8000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    torch.manual_seed(arguments.seed)
    network = train(Samples(arguments.hrf, np.random.default_rng(arguments.seed)), arguments.steps)
    sides = {2: "height", 3: "width"}
    torch.onnx.export(
        network, (torch.zeros(1, 1, SIDE, SIDE),), arguments.out, input_names=["contrast"], output_names=["log_odds"],
        dynamic_axes={"contrast": sides, "log_odds": sides}, opset_version=11, dynamo=False,
    )  # fmt: skip


if __name__ == "__main__":
    main()
