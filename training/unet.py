"""The U-Net that both networks are, and how one is fitted and written as ONNX."""

from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from eyecell.geometry.spatial import Array

Batch = tuple[Array, Array, Array]
"""Inputs, targets and weights."""
Loss = Callable[[Tensor, Tensor, Tensor], Tensor]
"""Of log-odds, targets and weights."""


def convolution(inputs: int, outputs: int, side: int = 3, stride: int = 1) -> nn.Sequential:
    layer = nn.Conv2d(inputs, outputs, side, stride, (side - stride) // 2, bias=False)
    return nn.Sequential(layer, nn.BatchNorm2d(outputs), nn.ReLU(True))


class UNet(nn.Module):
    """Gives log-odds, at a quarter of the input's size if `coarse`. Skips are added, which halves the decoder."""

    def __init__(self, inputs: int, widths: tuple[int, ...], outputs: int, coarse: bool = False) -> None:
        super().__init__()
        pairs = list(pairwise(widths))
        decoded = pairs[1:] if coarse else pairs
        self.first = convolution(inputs, widths[0], 4, 2) if coarse else convolution(inputs, widths[0])
        self.down = nn.ModuleList(
            nn.Sequential(nn.MaxPool2d(2), convolution(a, b), convolution(b, b)) for a, b in pairs
        )
        self.narrow = nn.ModuleList(nn.Conv2d(b, a, 1) for a, b in decoded)
        self.up = nn.ModuleList(convolution(a, a) for a, _ in decoded)
        self.last = nn.Conv2d(decoded[0][0], outputs, 3, padding=1)
        nn.init.constant_(self.last.bias, -2.0)

    def forward(self, image: Tensor) -> Tensor:
        levels = [self.first(image)]
        for down in self.down:
            levels.append(down(levels[-1]))
        features = levels.pop()
        for narrow, up in zip(self.narrow[::-1], self.up[::-1], strict=True):
            features = up(levels.pop() + functional.interpolate(narrow(features), scale_factor=2.0))
        return self.last(features)


def fit(network: UNet, next_batch: Callable[[], Batch], loss_of: Loss, steps: int, rate: float) -> None:
    """Runs one cycle of AdamW up to the learning rate `rate` and down again."""
    network.train().to(memory_format=torch.channels_last)
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.02, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, rate, total_steps=steps, pct_start=0.1)
    losses, has_bfloat16 = [], torch.cpu._is_avx512_bf16_supported()
    for step in range(1, steps + 1):
        inputs, targets, weights = map(torch.from_numpy, next_batch())
        with torch.autocast("cpu", torch.bfloat16, enabled=has_bfloat16):
            log_odds = network(inputs.contiguous(memory_format=torch.channels_last))
        loss = loss_of(log_odds.float(), targets, weights)
        optimiser.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(network.parameters(), 5.0)
        optimiser.step()
        schedule.step()
        losses.append(loss.item())
        if step % 200 == 0:
            print(f"step {step} of {steps}: loss {np.mean(losses[-200:]):.4f}", flush=True)


def export(network: UNet, path: Path) -> None:
    sides, example = {2: "height", 3: "width"}, torch.zeros(1, network.first[0].in_channels, 128, 128)
    torch.onnx.export(
        network.eval(), (example,), path, input_names=["image"], output_names=["log_odds"],
        dynamic_axes={"image": sides, "log_odds": sides}, opset_version=11, dynamo=False,
    )  # fmt: skip
