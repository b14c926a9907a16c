"""Assigns peaks to gratings by wavelength. By position, one missing peak would shift all the later ones."""

import math
from collections import Counter
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from eyecell.errors import InputError
from eyecell.files.tool import Gratings
from eyecell.geometry.spatial import Array

WIDEST = 3e-9


@dataclass(frozen=True)
class Windows:
    """For each grating: its channel from 1, its nominal wavelength, and how far its peak may be from that, m."""

    gratings: tuple[tuple[int, float, float], ...]

    @classmethod
    def of_tool(cls, gratings: Gratings) -> "Windows":
        fibres = zip(gratings.channels, gratings.wavelengths, strict=True)
        return cls(tuple((channel, nominal, gratings.window) for channel, fibre in fibres for nominal in fibre))

    @classmethod
    def of_samples(cls, samples: list[list[Array]]) -> "Windows":
        """Returns windows without a tool file: each channel gets the gratings that most of these samples show."""
        gratings = []
        for channel in range(max(map(len, samples))):
            shown = [np.sort(peaks[channel]) for peaks in samples if channel < len(peaks)]
            usable = [peaks for peaks in shown if len(peaks) and np.isfinite(peaks).all()]
            if 2 * len(usable) > sum(any(map(len, peaks)) for peaks in samples):
                count = max(Counter(map(len, usable)).items(), key=lambda entry: entry[::-1])[0]
                nominal = np.median([peaks for peaks in usable if len(peaks) == count], axis=0)
                gaps = np.concatenate([[np.inf], np.diff(nominal), [np.inf]])
                widths = np.minimum(0.49 * np.minimum(gaps[:-1], gaps[1:]), WIDEST)
                gratings += [(channel + 1, *pair) for pair in zip(nominal.tolist(), widths.tolist(), strict=True)]
        if not gratings:
            raise InputError(f"the first {len(samples)} samples show no peak")
        return cls(tuple(gratings))

    @property
    def names(self) -> list[str]:
        """Each grating's name, such as `ch1_2` for the second grating on channel 1."""
        channels = [channel for channel, _, _ in self.gratings]
        return [f"ch{channel}_{channels[: index + 1].count(channel)}" for index, channel in enumerate(channels)]

    def assign(self, peaks: list[Array]) -> list[float]:
        """Returns each grating's wavelength, or NaN unless exactly one peak lies in its window."""
        found, values = [channel.tolist() if len(channel) else () for channel in peaks], []
        for channel, nominal, width in self.gratings:
            candidates = found[channel - 1] if channel <= len(found) else ()
            near = [peak for peak in candidates if abs(peak - nominal) <= width]
            values.append(near[0] if len(near) == 1 else math.nan)
        return values


def by_channel(wavelengths: Array, counts: list[int]) -> list[Array]:
    return [wavelengths[start:end] for start, end in pairwise([0, *accumulate(counts)])]
