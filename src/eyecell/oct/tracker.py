"""The needle's tip against the retina's layers, volume by volume (Zhou et al. 2020, section III-D)."""

from collections import deque
from math import hypot, nan
from typing import NamedTuple

import numpy as np

from eyecell.errors import InputError
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.oct.layer import Layer, fit_layer, fit_layer_near
from eyecell.oct.needle_fit import NeedleFit, fit_cylinders, fit_tip_alone
from eyecell.oct.outline import trace_outline
from eyecell.oct.settings import OctSettings
from eyecell.oct.surfaces import Surfaces, find_surfaces
from eyecell.oct.sweep import ABOVE_ILM
from eyecell.oct.visible_end import VisibleEnd
from eyecell.signals import NeedleState, OctVolume
from eyecell.tool import Needle
from eyecell.volumes import MAX_VOXELS, check_volume

__all__ = ["ABOVE_ILM", "MAX_VOXELS", "NeedleTracker"]

TIP_IN_VIEW = 100e-6
"""A needle that ends this far above the ILM, and from the volume's sides, is not cut short by them, m."""
DIMPLE_RADIUS = 300e-6
LENGTH_TOLERANCE = 0.2
"""How far a tip's true length may differ from what is expected of it, as a share."""
STEADY = 0.999
"""The cosine of the turn up to which one volume's axis is a good start for the next."""
NOWHERE = np.full(3, np.nan)


class Tip(NamedTuple):
    """In frame `oct`."""

    place: Array
    axis: Array
    sigma: float
    predicted: bool


class NeedleTracker:
    """Measures a stepped needle while its tip is above the retina, and predicts the tip from the shoulder after that.

    Any other needle is followed by its visible end, as long as that is clear of the retina.
    """

    def __init__(self, settings: OctSettings, needle: Needle) -> None:
        self._settings = settings
        self._shape = needle.tip_length, needle.tip_diameter, needle.body_diameter
        self._shapes: deque[tuple[float, float, float]] = deque(maxlen=100)
        self._axis: Array | None = None
        self._end = VisibleEnd()
        self.surfaces = Surfaces(*[np.zeros((0, 3))] * 3)
        """Of the last volume."""

    @property
    def calibrated(self) -> bool:
        return len(self._shapes) >= self._settings.calibration_volumes

    @property
    def shape(self) -> tuple[float, float, float]:
        """The tip's length and diameter and the body's diameter: as measured so far, or else the tool file's."""
        return self._shape

    def update(self, volume: OctVolume) -> NeedleState:
        check_volume(volume.voxels.shape, volume.spacing)
        if not np.isfinite(volume.pose).all():
            raise InputError("an OCT volume's pose is not finite")
        extent = (np.array(volume.voxels.shape) - 1)[::-1] * volume.spacing[::-1]
        self.surfaces = surfaces = find_surfaces(volume, self._settings.threshold)
        retina, points = fit_layer(surfaces.ilm, np.inf), surfaces.needle
        if retina is not None:
            points = points[points[:, 2] < retina.depth_at(points) - ABOVE_ILM]
        found = self._locate(points, retina, extent, volume.spacing)
        if found is None:
            ilm_point = _on_layer(volume, fit_layer_near(surfaces.ilm, extent / 2, 0.0), extent / 2)
            return NeedleState(volume.stamp, False, self.calibrated, False, NOWHERE, NOWHERE, nan, nan, nan, ilm_point)
        tip, axis, sigma, predicted = found
        ilm, depth, clearance = self._against_retina(tip, surfaces, retina)
        place, direction = spatial.apply(volume.pose, tip), volume.pose[:3, :3] @ axis
        return NeedleState(
            volume.stamp,
            True,
            self.calibrated,
            predicted,
            place,
            direction,
            sigma,
            depth,
            clearance,
            _on_layer(volume, ilm, tip),
        )

    def _locate(self, points: Array, retina: Layer | None, extent: Array, spacing: Array) -> Tip | None:
        before, self._axis = self._axis, None
        fit = fit_cylinders(points, self.shape[1:], before)
        if fit is not None and self._is_the_same(fit, retina, extent) and fit.axis @ before > STEADY:
            return self._stepped_tip(fit, retina, extent, spacing)
        if (outline := trace_outline(points, self.surfaces.entering, spacing)) is None:
            return None
        fit = fit_cylinders(points, self.shape[1:], outline.axis)
        if fit is None and not self._shapes:
            fit = fit_cylinders(points, (outline.widths[0] + spacing[2], outline.widths[1] + spacing[2]), outline.axis)
        if fit is not None and (
            self._is_the_same(fit, retina, extent) or (not self.calibrated and self._is_whole(fit, retina, extent))
        ):
            return self._stepped_tip(fit, retina, extent, spacing)
        if outline.grazing:
            return None
        fit = fit_tip_alone(points, self.shape[1], outline.axis)
        if fit is not None and fit.visible_length < (1 + LENGTH_TOLERANCE) * self.shape[0]:
            end = fit.shoulder + (fit.visible_length - self._overshoot(fit)) * fit.axis
            tip = Tip(end, fit.axis, hypot(fit.scatter, spacing[0], self._settings.beam_width), False)
        elif self.calibrated:
            return None  # The needle is a stepped one, and this is not how it ends.
        else:
            end = self._end.update(points, outline.axis, spacing)
            tip = Tip(end, outline.axis, hypot(outline.widths[0] / 2, *spacing / 2), False)
        return tip if _is_clear(end, retina, extent, outline.pointed) else None

    def _overshoot(self, fit: NeedleFit) -> float:
        """Against the dark, the beam's edge shows the tip a little too far. At the shoulder, the stronger echo wins."""
        return self._settings.beam_width / 4 / max(hypot(*fit.axis[:2]), 0.2)

    def _is_the_same(self, fit: NeedleFit, retina: Layer | None, extent: Array) -> bool:
        """As the known shape. A tip may look short only where something hides its end."""
        longer, thicker = fit.visible_length / self.shape[0] - 1, fit.diameters[1] / self.shape[2] - 1
        hidden = longer < 0 and not self._is_whole(fit, retina, extent)
        return abs(thicker) < LENGTH_TOLERANCE and (hidden or abs(longer) < LENGTH_TOLERANCE)

    def _stepped_tip(self, fit: NeedleFit, retina: Layer | None, extent: Array, spacing: Array) -> Tip:
        self._axis = fit.axis
        seen = self._measure(fit, retina, extent)
        length = self.shape[0]
        doubt = self._settings.beam_width / len(self._shapes) if self._shapes else LENGTH_TOLERANCE / 2 * length
        # A tip cannot be shorter than what is seen of it.
        tip = fit.shoulder + (length if fit.visible_length < 1.1 * length else fit.visible_length) * fit.axis
        return Tip(tip, fit.axis, hypot(fit.scatter, spacing[0], doubt), not seen)

    def _is_whole(self, fit: NeedleFit, retina: Layer | None, extent: Array) -> bool:
        return _is_clear(fit.shoulder + fit.visible_length * fit.axis, retina, extent)

    def _measure(self, fit: NeedleFit, retina: Layer | None, extent: Array) -> bool:
        """If the needle's visible end is its real tip, note the shape and say so."""
        if not self._is_whole(fit, retina, extent):
            return False
        length = fit.visible_length - self._overshoot(fit)
        self._shapes.append((length, *fit.diameters))
        self._shape = tuple(np.median(self._shapes, axis=0).tolist())
        return True

    def _against_retina(
        self, tip: Array, surfaces: Surfaces, retina: Layer | None
    ) -> tuple[Layer | None, float, float]:
        """The undisturbed ILM, fitted around the dimple, with the tip's depth under it and height over the RPE."""
        touching = retina is not None and tip[2] > retina.depth_at(tip) - 3 * TIP_IN_VIEW
        ilm, rpe = (fit_layer_near(points, tip, DIMPLE_RADIUS * touching) for points in (surfaces.ilm, surfaces.rpe))
        if ilm is None or rpe is None:
            return ilm, nan, nan
        depth = float(tip[2] - ilm.depth_at(tip))
        thickness = float(rpe.depth_at(tip) - ilm.depth_at(tip)) / self._settings.index_ratio
        return ilm, depth, thickness - depth


def _is_clear(end: Array, retina: Layer | None, extent: Array, pointed: bool = False) -> bool:
    """Of the retina, and of the sides that could have cut the needle short."""
    floor = extent[2] if retina is None else min(retina.depth_at(end), extent[2])
    # A stack is hardly wider than the needle, so there the end need only be near its middle.
    reach = np.maximum(extent[:2] / 2 - TIP_IN_VIEW / 2, extent[:2] / 3)
    inside = (np.abs(end[:2] - extent[:2] / 2) < reach) | (extent[:2] == 0)
    return bool(end[2] < floor - TIP_IN_VIEW and (pointed or inside.all()))


def _on_layer(volume: OctVolume, layer: Layer | None, point: Array) -> Array:
    return NOWHERE if layer is None else spatial.apply(volume.pose, [point[0], point[1], layer.depth_at(point)])


def warm_up() -> None:
    """Compile the kernels now, or load them from the cache, so that the first real volume is not late."""
    voxels = np.zeros((64, 3, 64), np.uint8)
    find_surfaces(OctVolume(0.0, voxels, np.full(3, 5e-6), np.eye(4)), 5.0)
    points = np.random.default_rng(0).normal(0, 1e-4, (50, 3))
    fit_layer(points)
    fit_cylinders(points, (1e-4, 2e-4), np.array([0.6, 0.0, 0.8]))
