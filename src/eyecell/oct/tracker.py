"""The needle's tip against the retina's layers, volume by volume (Zhou et al. 2020, section III-D)."""

from collections import deque
from math import hypot, nan
from typing import NamedTuple

import numpy as np

from eyecell.errors import InputError
from eyecell.files.tool import Needle
from eyecell.files.volumes.limits import check_volume
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.oct.layer import Layer, fit_layer, fit_layer_near
from eyecell.oct.needle_fit import NeedleFit, fit_cylinders, fit_tip_alone
from eyecell.oct.outline import Outline, trace_outline
from eyecell.oct.settings import OctSettings
from eyecell.oct.shaft import follow_shaft
from eyecell.oct.surfaces import Surfaces, find_surfaces
from eyecell.oct.sweep import ABOVE_ILM
from eyecell.oct.visible_end import VisibleEnd
from eyecell.signals import NeedleState, OctVolume

TIP_IN_VIEW = 100e-6
"""A needle that ends this far above the ILM, and from the volume's sides, is not cut short by them, m."""
DIMPLE_RADIUS = 300e-6
LENGTH_TOLERANCE = 0.2
"""How far a tip's true length may differ from what is expected of it, as a share."""
STEADY = 0.999
"""The cosine of the turn up to which one volume's axis is a good start for the next."""
RPE_REACH = 600e-6
"""The RPE has no dimple, so all of it within this distance of the tip is fitted, m."""
RPE_NEAR, RPE_AGREEMENT, RPE_POINTS = 300e-6, 30e-6, 5
"""The RPE is sure at a place if, within this distance, the fit meets this closely so many measured points, m."""
NOWHERE = np.full(3, np.nan)


class Tip(NamedTuple):
    """In frame `oct`."""

    place: Array
    axis: Array
    sigma: float
    predicted: bool


class NeedleTracker:
    """Measures a stepped needle while its tip is above the retina, and predicts the tip from the shoulder after that.

    Any other needle is followed by its visible end while that is clear of the retina, and then by its echo and shadow.
    """

    def __init__(self, settings: OctSettings, needle: Needle) -> None:
        self._settings = settings
        self._shape = needle.tip_length, needle.tip_diameter, needle.body_diameter
        self._shapes: deque[tuple[float, float, float]] = deque(maxlen=100)
        self._axis: Array | None = None
        self._end = VisibleEnd()
        self.surfaces = Surfaces(np.zeros((0, 3)), np.zeros((0, 3)), np.zeros((0, 3)))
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
        self.surfaces = surfaces = find_surfaces(volume, self._settings.threshold)
        retina = fit_layer(surfaces.ilm, np.inf)
        if (found := self._locate(volume, retina)) is None:
            middle = _extent(volume) / 2
            ilm_point = _on_layer(volume, fit_layer_near(surfaces.ilm, middle, 0.0), middle)
            return NeedleState(
                volume.stamp, False, self.calibrated, False, NOWHERE, NOWHERE, nan, nan, nan, ilm_point, False
            )
        tip, axis, sigma, predicted = found
        ilm, depth, clearance, rpe_sure = self._against_retina(tip, surfaces, retina)
        return NeedleState(
            volume.stamp,
            True,
            self.calibrated,
            predicted,
            spatial.apply(volume.pose, tip),
            volume.pose[:3, :3] @ axis,
            sigma,
            depth,
            clearance,
            _on_layer(volume, ilm, tip),
            rpe_sure,
        )

    def _locate(self, volume: OctVolume, retina: Layer | None) -> Tip | None:
        """Returns the tip of a stepped needle, or else of any other."""
        points, extent, spacing = self.surfaces.needle, _extent(volume), volume.spacing
        if retina is not None:
            points = points[points[:, 2] < retina.depth_at(points) - ABOVE_ILM]
        before, self._axis = self._axis, None
        fit = fit_cylinders(points, self.shape[1:], before)
        if fit is not None and self._is_the_same(fit, retina, extent) and fit.axis @ before > STEADY:
            return self._stepped_tip(fit, retina, extent, spacing)
        outline = trace_outline(points, self.surfaces.entering, spacing)
        if outline is not None and (fit := self._fit_stepped(points, outline, retina, volume)) is not None:
            return self._stepped_tip(fit, retina, extent, spacing)
        if not extent[1] and not self.calibrated:
            return self._plain_tip(volume, retina, [np.array([1.0, 0.0]), np.array([-1.0, 0.0])])
        if outline is None or outline.grazing:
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
        if _is_clear(end, retina, extent, outline.pointed):
            return tip
        if self.calibrated or retina is None:
            return None
        return self._plain_tip(volume, retina, [spatial.unit(outline.axis[:2])])

    def _fit_stepped(
        self, points: Array, outline: Outline, retina: Layer | None, volume: OctVolume
    ) -> NeedleFit | None:
        """Returns the fit of the known shape, or before calibration of any stepped shape that is wholly in view."""
        extent, dx = _extent(volume), volume.spacing[2]
        fit = fit_cylinders(points, self.shape[1:], outline.axis)
        if fit is None and not self._shapes:
            fit = fit_cylinders(points, (outline.widths[0] + dx, outline.widths[1] + dx), outline.axis)
        if fit is None or self._is_the_same(fit, retina, extent):
            return fit
        return fit if not self.calibrated and self._is_whole(fit, retina, extent) else None

    def _plain_tip(self, volume: OctVolume, retina: Layer | None, headings: list[Array]) -> Tip | None:
        """Returns the end of a straight shaft along one of the headings. At the retina, its shadow must confirm it."""
        extent = _extent(volume)
        shafts = [
            shaft
            for heading in headings
            if (shaft := follow_shaft(volume, self.surfaces, heading)) is not None
            and _is_inside(shaft.tip, extent)
            and (shaft.shadowed or _is_clear(shaft.tip, retina, extent))
        ]
        if len(shafts) != 1:
            return None
        tip, axis, hidden, _ = shafts[0]
        # The end is seen on the top surface, and a bevel can put the point anywhere across the needle.
        sigma = hypot(self.shape[1] / 2, hidden / 2, volume.spacing[0], volume.spacing[2] / hypot(*axis[:2]))
        return Tip(tip, axis, sigma, bool(hidden > self.shape[1] / 2))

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
    ) -> tuple[Layer | None, float, float, bool]:
        """Returns the ILM without its dimple, the tip's depth under it and height over the RPE, and if that is sure."""
        touching = retina is not None and tip[2] > retina.depth_at(tip) - 3 * TIP_IN_VIEW
        ilm, rpe = (
            fit_layer_near(surfaces.ilm, tip, DIMPLE_RADIUS * touching),
            fit_layer_near(surfaces.rpe, tip, 0.0, RPE_REACH),
        )
        depth = nan if ilm is None else float(tip[2] - ilm.depth_at(tip))
        if ilm is None or rpe is None:
            return ilm, depth, nan, False
        thickness = float(rpe.depth_at(tip) - ilm.depth_at(tip)) / self._settings.index_ratio
        return ilm, depth, thickness - depth, _is_measured_near(rpe, surfaces.rpe, tip)


def _is_measured_near(layer: Layer, points: Array, place: Array) -> bool:
    """Returns whether the points nearest to a place are close to it, and lie on the fitted layer."""
    squares = (points[:, 0] - place[0]) ** 2 + (points[:, 1] - place[1]) ** 2
    nearest = np.argpartition(squares, RPE_POINTS - 1)[:RPE_POINTS]
    misses = np.sort(np.abs(points[nearest, 2] - layer.depth_at(points[nearest])))
    return bool(squares[nearest].max() < RPE_NEAR**2 and misses[RPE_POINTS // 2] < RPE_AGREEMENT)


def _extent(volume: OctVolume) -> Array:
    """Returns x, y and z of the last voxel, m."""
    return (np.array(volume.voxels.shape) - 1)[::-1] * volume.spacing[::-1]


def _is_clear(end: Array, retina: Layer | None, extent: Array, pointed: bool = False) -> bool:
    """Returns whether an end is clear of the retina, and of the sides that could have cut the needle short."""
    floor = extent[2] if retina is None else min(retina.depth_at(end), extent[2])
    return bool(end[2] < floor - TIP_IN_VIEW) and (pointed or _is_inside(end, extent))


def _is_inside(end: Array, extent: Array) -> bool:
    # A stack is hardly wider than the needle, so there the end need only be near its middle.
    reach = np.maximum(extent[:2] / 2 - TIP_IN_VIEW / 2, extent[:2] / 3)
    return bool(((np.abs(end[:2] - extent[:2] / 2) < reach) | (extent[:2] == 0)).all())


def _on_layer(volume: OctVolume, layer: Layer | None, point: Array) -> Array:
    return NOWHERE if layer is None else spatial.apply(volume.pose, [point[0], point[1], layer.depth_at(point)])


def warm_up() -> None:
    """Compile the kernels now, or load them from the cache, so that the first real volume is not late."""
    voxels = np.random.default_rng(0).integers(20, 60, (64, 3, 64), np.uint8)
    find_surfaces(OctVolume(0.0, voxels, np.full(3, 5e-6), np.eye(4)), 5.0)
    points = np.random.default_rng(0).normal(0, 1e-4, (50, 3))
    fit_layer(points)
    fit_cylinders(points, (1e-4, 2e-4), np.array([0.6, 0.0, 0.8]))
