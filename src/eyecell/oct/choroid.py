"""Tells a bright choroid from the RPE, and finds what is left of an atrophic RPE above it.

Where the RPE has wasted, more light reaches the choroid (hypertransmission), which is then the brightest band. Unlike
the RPE, that band has no sharp lower edge. Over it lies a dimmer shelf, which begins with the RPE.

A layer here is a map of rows, indexed [B-scan, group of A-scans], with -1 where it is unknown. A profile is the
brightness over the noise floor, sampled every STEP. Depths are counted in these steps.
"""

import cv2
import numpy as np

from eyecell.core.kernels import inlined, kernel
from eyecell.geometry.spatial import Array

STEP = 4e-6
ABOVE, BELOW = 48, 20
"""The extent of a profile around the top of the band."""
BAND_AND_TAIL, MIN_TAIL = np.array([2, 4, 6, 14, 16, 18]), 0.56
"""Three depths in a band and three under any RPE. A band is examined if those have this fraction of its brightness."""
SEARCH = (-35, 45)
"""The range around the band in which the top of the choroid is sought."""
NEAR, WIDE = 70e-6, 130e-6
"""The lateral distances over which profiles are averaged to judge the band, and to measure the shelf, m."""
CHOROID, DOUBTFUL = (0.17, 0.15), (0.2, 0.14)
"""A choroid's steepest fall is under the first fraction of its brightness, and its shelf rises by over the second."""
MIN_SHELF = 0.4
"""A shelf has at least this fraction of the choroid's brightness."""
MIN_PATCH = 30
"""The least number of groups that must show atrophy for it to be measured."""
DIM_SHELF = 0.55
"""A shelf with less than this fraction of the choroid's brightness has lost its RPE, and begins under it."""
RPE_THICKNESS, THICKEST_RPE, MAX_RPE_SHARE = 30e-6 / STEP, 48e-6 / STEP, 0.21
"""The RPE's usual and largest thickness, and the largest as a fraction of the retina's."""
THIN_RETINA = 190e-6 / STEP
"""A band that is nearer to the ILM is always examined, because a thin eye has a thin choroid."""
COARSE, OUTER = np.arange(2, 170, 5), 7
"""The depths under the ILM at which a missing band is sought, and the first of them that is under the inner retina."""


class _Profiles:
    """Reads and averages the profiles of a volume whose layers are placed in groups of `group` A-scans."""

    def __init__(self, voxels: Array, floors: Array, spacing: Array, group: int) -> None:
        self._voxels, self._floors, self._group = voxels, floors, group
        self._pitch = spacing[1:] * [1, group]
        self.rows_per_step = STEP / float(spacing[0])

    def read(self, layer: Array, steps: Array) -> Array:
        return _gather(self._voxels, self._floors, layer.astype(np.float32), steps * self.rows_per_step, self._group)

    def average(self, values: Array, known: Array, distance: float) -> Array:
        """Returns the mean of the known values within `distance`, m. The unknown ones must be 0."""
        box = (2 * np.rint(distance / self._pitch[::-1]).astype(int) + 1).tolist()
        sums = cv2.blur(values, box, borderType=cv2.BORDER_CONSTANT).reshape(values.shape)
        counts = np.maximum(cv2.blur(known.astype(np.float32), box, borderType=cv2.BORDER_CONSTANT), 1e-6)
        return sums / (counts[..., None] if values.ndim == 3 else counts)


def correct_rpe(
    voxels: Array, floors: Array, spacing: Array, ilm: Array, band: Array, group: int
) -> tuple[Array, Array]:
    """Returns the RPE, given the brightest outer band, and a mask of where it is atrophic. `spacing` is dz, dy, dx."""
    profiles = _Profiles(voxels, floors, spacing, group)
    guess = _guess_missing_band(profiles, ilm, band)
    known, surface = guess >= 0, profiles.average(ilm * (ilm >= 0), ilm >= 0, NEAR)
    excess = profiles.read(guess, BAND_AND_TAIL) @ np.repeat(np.array([-MIN_TAIL, 1], np.float32), 3)
    thin = (guess - surface) / profiles.rows_per_step < THIN_RETINA
    suspect = known & (thin | (profiles.average(excess, known, NEAR) > 0))
    if not cv2.erode(suspect.view(np.uint8), np.ones((1, 9), np.uint8)).any():
        return band, np.zeros_like(known)
    top = _top_of_choroid(profiles, guess, suspect)
    aligned = profiles.read(top, np.arange(-ABOVE, BELOW))
    depths = (top - surface) / profiles.rows_per_step
    thickest = np.clip(MAX_RPE_SHARE * depths, 5, THICKEST_RPE).astype(np.int32)
    fall, shelf = _fall_and_shelf(profiles.average(aligned, suspect, NEAR), suspect, depths, thickest)
    choroid, doubtful = (suspect & (fall < most) & (shelf > least) for most, least in (CHOROID, DOUBTFUL))
    # Atrophy comes in patches, so a few such columns among others are noise.
    share = profiles.average(doubtful.astype(np.float32), known, 2 * NEAR)
    atrophic = doubtful & (share > 0.6) & (profiles.average(choroid.astype(np.float32), known, NEAR) > 0.3)
    rpe = np.where(share > 0.4, -1, band)
    atrophic &= top + BELOW * profiles.rows_per_step < len(voxels)  # An RPE at the bottom shows no fall either.
    atrophic &= atrophic.sum() >= MIN_PATCH
    if atrophic.any():
        heights = _shelf_heights(profiles.average(aligned * atrophic[..., None], atrophic, WIDE), atrophic, depths)
        rpe[atrophic] = np.maximum(top - profiles.rows_per_step * heights, -1)[atrophic]
    return rpe, atrophic


def _guess_missing_band(profiles: _Profiles, ilm: Array, band: Array) -> Array:
    """Returns `band`, with the brightest outer depth where it is missing. A thick choroid is not found as a band."""
    missing = (ilm >= 0) & (band < 0)
    if not cv2.erode(missing.view(np.uint8), np.ones((1, 9), np.uint8)).any():
        return band
    levels = profiles.average(profiles.read(np.where(missing, ilm, -1), COARSE), missing, NEAR)
    thick = levels[..., :-2] + levels[..., 1:-1] + levels[..., 2:]
    outer = thick[..., OUTER:]
    lit = missing & (outer.max(axis=2) > 0.5 * thick[..., 0])
    return np.where(lit, ilm + profiles.rows_per_step * COARSE[OUTER + outer.argmax(axis=2)], band)


def _top_of_choroid(profiles: _Profiles, band: Array, known: Array) -> Array:
    """Returns the upper edge of the brightest thick band near `band`, whose path wanders about in a choroid."""
    smooth = np.where(known, profiles.average(band * known, known, NEAR), -1)
    near = profiles.average(profiles.read(smooth, np.arange(*SEARCH)), known, NEAR / 3)
    return np.where(known, smooth + profiles.rows_per_step * (SEARCH[0] + _brightest_rise(near, known)), -1)


@kernel
def _gather(voxels: Array, floors: Array, layer: Array, offsets: Array, group: int) -> Array:
    """Returns each group's mean brightness over the noise floor, at `offsets` rows from the layer."""
    profiles = np.zeros((*layer.shape, len(offsets)), np.float32)
    for y in range(layer.shape[0]):
        for k in range(len(offsets)):
            for x in range(layer.shape[1]):
                if layer[y, x] >= 0:
                    z, total = min(max(int(layer[y, x] + offsets[k] + 0.5), 0), len(voxels) - 1), 0
                    for column in range(x * group, (x + 1) * group):
                        total += voxels[z, y, np.uint32(column)]
                    profiles[y, x, k] = total / group - floors[z]
    return profiles


@kernel
def _brightest_rise(profiles: Array, known: Array) -> Array:
    """Returns the first sample of the brightest band that begins with a rise, in each profile."""
    rows, sums = np.zeros(known.shape, np.float32), np.zeros(profiles.shape[2] + 1, np.float32)
    for y, x in np.argwhere(known):
        _accumulate(profiles[y, x], sums)
        best = -1e9
        for k in range(4, len(sums) - 12):
            score = _mean(sums, k, k + 12) + 0.7 * (_mean(sums, k, k + 4) - _mean(sums, k - 4, k))
            if score > best:
                best, rows[y, x] = score, k
    return rows


@kernel
def _fall_and_shelf(profiles: Array, known: Array, depths: Array, thickest: Array) -> Array:
    """Returns the band's steepest fall within `thickest`, and the shelf's rise, as fractions of the band."""
    measures, sums = np.zeros((2, *known.shape), np.float32), np.zeros(profiles.shape[2] + 1, np.float32)
    for y, x in np.argwhere(known):
        _accumulate(profiles[y, x], sums)
        band, fall = max(_mean(sums, ABOVE, ABOVE + 7), 1.0), 0.0
        for k in range(ABOVE + 4, ABOVE + thickest[y, x]):
            fall = max(fall, _mean(sums, k - 4, k) - _mean(sums, k + 2, k + 6))
        darkest = _darkest(sums, depths[y, x])
        measures[0, y, x] = fall / band
        shelf = _mean(sums, ABOVE - 8, ABOVE - 2)
        if shelf > MIN_SHELF * band:
            measures[1, y, x] = (shelf - _mean(sums, darkest, darkest + 6)) / band
    return measures


@kernel
def _shelf_heights(profiles: Array, known: Array, depths: Array) -> Array:
    """Returns the height of the RPE's top over the choroid."""
    heights, sums = np.zeros(known.shape, np.float32), np.zeros(profiles.shape[2] + 1, np.float32)
    for y, x in np.argwhere(known):
        _accumulate(profiles[y, x], sums)
        darkest = _darkest(sums, depths[y, x])
        dark, shelf = _mean(sums, darkest, darkest + 6), _mean(sums, ABOVE - 8, ABOVE - 2)
        edge = _crossing(sums, darkest, dark + 0.45 * (shelf - dark))
        if shelf < DIM_SHELF * _mean(sums, ABOVE + 1, ABOVE + 7):
            edge = min(edge, _crossing(sums, darkest, dark + 0.8 * (shelf - dark)) - RPE_THICKNESS)
        heights[y, x] = ABOVE - edge
    return heights


@kernel
def _darkest(sums: Array, depth: float) -> int:
    """Returns the start of the darkest six samples between the inner retina and a band `depth` under the ILM."""
    shelf, darkest = _mean(sums, ABOVE - 8, ABOVE - 2), ABOVE - 16
    for k in range(ABOVE - 16, max(ABOVE - int(depth) + 4, 1), -1):
        level = _mean(sums, k, k + 6)
        if level > 1.4 * shelf:
            break
        if level < _mean(sums, darkest, darkest + 6):
            darkest = k
    return darkest


@kernel
def _crossing(sums: Array, start: int, level: float) -> float:
    """Returns the sample that best divides the profile into a part under `level` and a part over it."""
    best, edge = -1e9, start
    for k in range(start, ABOVE - 2):
        if level * k - sums[k] > best:
            best, edge = level * k - sums[k], k
    return float(edge)


@inlined
def _accumulate(profile: Array, sums: Array) -> None:
    for k in range(len(profile)):
        sums[k + 1] = sums[k] + profile[k]


@inlined
def _mean(sums: Array, start: int, stop: int) -> float:
    return (sums[stop] - sums[start]) / (stop - start)
