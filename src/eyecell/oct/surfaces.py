"""The first surface in each A-scan, sorted into needle and retina. Points are x, y, z in frame `oct`, m."""

from dataclasses import dataclass

import cv2
import numpy as np

from eyecell.geometry.spatial import Array
from eyecell.signals import OctVolume

SMOOTHING = 6e-6
NEEDLE_ECHO = 50e-6
"""The depth that a metal surface's echo fills, m."""
TISSUE = (60e-6, 220e-6)
"""Under a first surface, this range is bright in retina and dark in the needle's shadow, m."""
RPE_RANGE = (130e-6, 450e-6)
"""Under the ILM, m."""
RPE_BAND = 36e-6


@dataclass(frozen=True)
class Surfaces:
    needle: Array
    ilm: Array
    rpe: Array
    """At its optical depth, before refraction is corrected."""


def find_surfaces(volume: OctVolume, threshold: float) -> Surfaces:
    dz, _, dx = volume.spacing
    depth, _, width = volume.voxels.shape
    # All B-scans side by side, one A-scan to a row, so that each filter is a single call.
    scans = cv2.transpose(volume.voxels.reshape(depth, -1))
    smooth = cv2.GaussianBlur(scans, (0, 0), SMOOTHING / dz, sigmaY=SMOOTHING / dx)
    sample = smooth[::7, ::5].astype(np.float32)
    floor = np.median(sample)
    contrast = threshold * max(floor - np.percentile(sample, 16), 1.0)
    bright = smooth > floor + contrast
    first = bright.argmax(axis=1)
    rows = np.flatnonzero(first > 0)
    first = first[rows]

    def below(image: Array, chosen: Array, start: float, stop: float) -> tuple[Array, Array]:
        """For the chosen A-scans, the indices and values from `start` to `stop` metres under the first surface."""
        index = np.clip(first[chosen, None] + np.arange(round(start / dz), round(stop / dz) + 1), 0, depth - 1)
        return index, image[rows[chosen, None], index].astype(np.float32)

    def points(chosen: Array, z: Array) -> Array:
        return np.column_stack([rows[chosen] % width, rows[chosen] // width, z]) * volume.spacing[::-1]

    tissue = below(smooth, np.ones(len(rows), bool), *TISSUE)[1].mean(axis=1) > floor + contrast / 2
    index, echo = below(smooth, ~tissue, -NEEDLE_ECHO / 4, NEEDLE_ECHO)
    weight = np.maximum(echo - floor - contrast, 0) ** 2
    needle = points(~tissue, np.sum(index * weight, axis=1) / np.sum(weight, axis=1))
    ilm = points(tissue, _steepest_rise(*below(smooth, tissue, -4 * SMOOTHING, 4 * SMOOTHING)))
    # The RPE is smooth, so averaging along it takes out speckle that would outshine it.
    layered = cv2.blur(smooth, (1, max(round(60e-6 / dx), 1)))
    index, echo = below(layered, tissue, *RPE_RANGE)
    peak = echo.argmax(axis=1)[:, None]
    band = np.maximum(peak + np.arange(-max(round(RPE_BAND / dz), 2), 1), 0)
    rpe = points(tissue, _steepest_rise(np.take_along_axis(index, band, 1), np.take_along_axis(echo, band, 1)))
    return Surfaces(needle, ilm, rpe)


def _steepest_rise(index: Array, values: Array) -> Array:
    """Where each row climbs fastest, between samples."""
    weight = np.maximum(np.diff(values, axis=1), 0) ** 3 + 1e-6
    return np.sum(weight * (index[:, 1:] + index[:, :-1]) / 2, axis=1) / np.sum(weight, axis=1)
