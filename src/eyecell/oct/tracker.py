"""The needle's tip against the retina's layers, volume by volume (Zhou et al. 2020, section III-D)."""

from collections import deque
from math import hypot, nan

import numpy as np

from eyecell.errors import InputError
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.oct.layer import Layer, fit_layer
from eyecell.oct.needle_fit import NeedleFit, fit_needle
from eyecell.oct.settings import OctSettings
from eyecell.oct.surfaces import Surfaces, find_surfaces
from eyecell.signals import NeedleState, OctVolume
from eyecell.tool import Needle

ABOVE_ILM = 30e-6
"""Needle points nearer to the ILM than this are mixed with tissue, m."""
TIP_IN_VIEW = 100e-6
"""A needle that ends this far above the ILM, and from the volume's sides, is not cut short by them, m."""
DIMPLE_RADIUS = 300e-6
LENGTH_TOLERANCE = 0.2
"""How far a tip's true length may differ from the tool file's, as a share."""
MAX_VOXELS = 2**27
NOWHERE = np.full(3, np.nan)


class NeedleTracker:
    """Measures the tip's length while the tip is above the retina, and predicts it from the shoulder after that."""

    def __init__(self, settings: OctSettings, needle: Needle) -> None:
        self._settings = settings
        self._needle = needle
        self._lengths: deque[float] = deque(maxlen=100)

    @property
    def calibrated(self) -> bool:
        return len(self._lengths) >= self._settings.calibration_volumes

    def update(self, volume: OctVolume) -> NeedleState:
        _check(volume)
        extent = (np.array(volume.voxels.shape) - 1)[::-1] * volume.spacing[::-1]
        surfaces = find_surfaces(volume, self._settings.threshold)
        ilm, points = fit_layer(surfaces.ilm), surfaces.needle
        if ilm is not None:
            points = points[points[:, 2] < ilm.depth_at(points) - ABOVE_ILM]
        fit = fit_needle(points, self._needle)
        if fit is None:
            ilm_point = _on_layer(volume, ilm, extent / 2)
            return NeedleState(volume.stamp, False, self.calibrated, False, NOWHERE, NOWHERE, nan, nan, nan, ilm_point)
        seen = self._measure_length(fit, ilm, extent)
        length = float(np.median(self._lengths)) if self._lengths else self._needle.tip_length
        doubt = 0.0 if self._lengths else LENGTH_TOLERANCE / 2 * length
        tip = fit.shoulder + length * fit.axis
        ilm, depth, clearance = self._against_retina(tip, surfaces)
        return NeedleState(
            volume.stamp,
            found=True,
            calibrated=self.calibrated,
            predicted=not seen,
            tip=spatial.apply(volume.pose, tip),
            axis=volume.pose[:3, :3] @ fit.axis,
            sigma=hypot(fit.scatter, volume.spacing[0], doubt),
            depth=depth,
            clearance=clearance,
            ilm_point=_on_layer(volume, ilm, tip),
        )

    def _measure_length(self, fit: NeedleFit, ilm: Layer | None, extent: Array) -> bool:
        """If the needle's visible end is its real tip, note the length and say so."""
        end = fit.shoulder + fit.visible_length * fit.axis
        floor = extent[2] if ilm is None else min(ilm.depth_at(end), extent[2])
        in_view = end[2] < floor - TIP_IN_VIEW and TIP_IN_VIEW < end[0] < extent[0] - TIP_IN_VIEW
        if not in_view or abs(fit.visible_length / self._needle.tip_length - 1) > LENGTH_TOLERANCE:
            return False
        self._lengths.append(fit.visible_length)
        return True

    def _against_retina(self, tip: Array, surfaces: Surfaces) -> tuple[Layer | None, float, float]:
        """The undisturbed ILM, fitted away from the dimple, with the tip's depth under it and height over the RPE."""
        clear = np.linalg.norm(surfaces.ilm[:, :2] - tip[:2], axis=1) > DIMPLE_RADIUS
        ilm, rpe = fit_layer(surfaces.ilm[clear]), fit_layer(surfaces.rpe[clear])
        if ilm is None or rpe is None:
            return ilm, nan, nan
        depth = float(tip[2] - ilm.depth_at(tip))
        thickness = float(rpe.depth_at(tip) - ilm.depth_at(tip)) / self._settings.index_ratio
        return ilm, depth, thickness - depth


def _on_layer(volume: OctVolume, layer: Layer | None, point: Array) -> Array:
    return NOWHERE if layer is None else spatial.apply(volume.pose, [point[0], point[1], layer.depth_at(point)])


def _check(volume: OctVolume) -> None:
    shape = volume.voxels.shape
    if len(shape) != 3 or shape[0] < 32 or shape[1] < 3 or shape[2] < 16:
        raise InputError(f"an OCT volume of shape {shape} is too small; the least is (32, 3, 16)")
    if volume.voxels.size > MAX_VOXELS:
        raise InputError(f"an OCT volume of shape {shape} is too large; the limit is {MAX_VOXELS} voxels")
    if not np.isfinite(volume.pose).all():
        raise InputError("an OCT volume's pose is not finite")
    if not ((volume.spacing >= 0.5e-6) & (volume.spacing <= [20e-6, 200e-6, 200e-6])).all():
        raise InputError(f"an OCT spacing of {volume.spacing.tolist()} m is not plausible; is it in metres?")
