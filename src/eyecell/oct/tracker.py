"""Tracks the needle's tip relative to the retina's layers in each volume (Zhou et al. 2020, section III-D)."""

from collections import deque
from math import hypot, isnan, nan
from statistics import median
from typing import NamedTuple

import numpy as np

from eyecell.errors import InputError
from eyecell.files.tool import Needle
from eyecell.files.volumes.limits import check_volume
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.oct.dimple import measure_undimpled_ilm
from eyecell.oct.fan import MAX_FAN, MIN_FAN, remaining_fan, straighten
from eyecell.oct.layer import MIN_POINTS, Layer, fit_layer
from eyecell.oct.needle_fit import NeedleFit, fit_cylinders, fit_tip_alone
from eyecell.oct.outline import Outline, trace_outline
from eyecell.oct.patch import describe_patch
from eyecell.oct.settings import OctSettings
from eyecell.oct.shaft import follow_shaft
from eyecell.oct.site import Height, measure_ilm
from eyecell.oct.surfaces import Surfaces, find_surfaces
from eyecell.oct.sweep import ABOVE_ILM
from eyecell.oct.thickness import measure_thickness
from eyecell.oct.visible_end import VisibleEnd
from eyecell.signals import NeedleState, OctVolume, RetinaPatch

TIP_IN_VIEW = 100e-6
"""A needle that ends this far above the ILM, and from the volume's sides, shows its real tip, m."""
UNTOUCHED = 50e-6
"""A tip that is this far above the ILM does not deform it, m."""
LENGTH_TOLERANCE = 0.2
"""The largest relative difference between a tip's measured and expected length."""
MIN_AXIS_COSINE = 0.999
"""The cosine of the largest rotation for which one volume's axis is a good start for the next fit."""
NAN_POINT = np.full(3, np.nan)


class Tip(NamedTuple):
    """The tip's position and axis in frame `oct`, and its standard deviation along the shaft, m."""

    place: Array
    axis: Array
    sigma: float
    predicted: bool


class NeedleTracker:
    """Measures a stepped needle while its tip is above the retina, and predicts the tip from the shoulder after that.

    Any other needle is tracked by its visible end while that is above the retina, and then by its echo and shadow.
    """

    def __init__(self, settings: OctSettings, needle: Needle) -> None:
        self._settings = settings
        self._shape = needle.tip_length, needle.tip_diameter, needle.body_diameter
        self._shapes: deque[tuple[float, float, float]] = deque(maxlen=100)
        self._body_diameter = needle.body_diameter
        self._fan = 0.0
        self._fans: deque[float] = deque(maxlen=30)
        self._axis: Array | None = None
        self._untouched_ilm = np.zeros((0, 3))
        self._end = VisibleEnd()
        self.surfaces = Surfaces(np.zeros((0, 3)), np.zeros((0, 3)), np.zeros((0, 3)))
        """The surfaces in the last volume."""
        self.patch = RetinaPatch(nan, np.zeros((0, 3)), np.zeros(0), np.zeros(0, bool))
        """The retina in the last volume."""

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
        self.patch = describe_patch(volume, surfaces, self._settings.index_ratio)
        retina = fit_layer(surfaces.ilm, np.inf)
        stamp, found = volume.stamp, self._locate(volume, retina)
        if found is None:
            middle = _extent(volume) / 2
            ilm_point = _ilm_point(volume, middle, measure_ilm(surfaces.ilm, middle).z, surfaces.ilm)
            return NeedleState(
                stamp, False, self.calibrated, False, NAN_POINT, NAN_POINT, nan, nan, nan, ilm_point, False
            )
        tip, axis, sigma, predicted = found
        ilm = self._ilm_at(volume, tip)
        thickness, least, sure = measure_thickness(volume, surfaces, tip, ilm, self._settings.index_ratio)
        depth, ilm_point = float(tip[2] - ilm.z), _ilm_point(volume, tip, ilm.z, surfaces.ilm)
        pose = spatial.apply(volume.pose, tip), volume.pose[:3, :3] @ axis
        return NeedleState(
            stamp,
            True,
            self.calibrated,
            predicted,
            *pose,
            sigma,
            depth,
            thickness - depth,
            ilm_point,
            sure,
            least,
            ilm.dimple,
        )

    def _locate(self, volume: OctVolume, retina: Layer | None) -> Tip | None:
        """Returns the tip of a stepped needle, or else of any other."""
        points, extent, spacing = self.surfaces.needle, _extent(volume), volume.spacing
        if retina is not None:
            points = points[points[:, 2] < retina.depth_at(points) - ABOVE_ILM]
        last_axis, self._axis = self._axis, None
        fit = fit_cylinders(points, self.shape[1:], last_axis, self._fan, self.calibrated)
        if (
            fit is not None
            and self._matches_known_shape(fit, retina, extent)
            and fit.axis @ last_axis > MIN_AXIS_COSINE
        ):
            return self._stepped_tip(points, fit, retina, extent, spacing)
        outline = trace_outline(points, self.surfaces.entering, spacing)
        if outline is not None and (fit := self._fit_stepped(points, outline, retina, volume)) is not None:
            return self._stepped_tip(points, fit, retina, extent, spacing)
        if not extent[1] and not self.calibrated:
            return self._straight_tip(volume, retina, [np.array([1.0, 0.0]), np.array([-1.0, 0.0])])
        if outline is None or outline.grazing:
            return None
        fit = fit_tip_alone(points, self.shape[1], outline.axis)
        if fit is not None and fit.visible_length < (1 + LENGTH_TOLERANCE) * self.shape[0]:
            end = fit.shoulder + (fit.visible_length - self._overshoot(fit)) * fit.axis
            tip = Tip(end, fit.axis, hypot(fit.scatter, spacing[0], self._settings.beam_width), False)
        elif self.calibrated:
            return None  # The needle is known to be stepped, and this end does not match its tip.
        else:
            end = self._end.update(points, outline.axis, spacing)
            tip = Tip(end, outline.axis, hypot(outline.widths[0] / 2, *spacing / 2), False)
        if _is_unobstructed(end, retina, extent, outline.pointed):
            return tip
        if self.calibrated or retina is None:
            return None
        return self._straight_tip(volume, retina, [spatial.unit(outline.axis[:2])])

    def _fit_stepped(
        self, points: Array, outline: Outline, retina: Layer | None, volume: OctVolume
    ) -> NeedleFit | None:
        """Returns the fit of the known shape, or before calibration of any stepped shape that is wholly in view."""
        extent, dx = _extent(volume), volume.spacing[2]
        fit = fit_cylinders(points, self.shape[1:], outline.axis, self._fan, self.calibrated)
        if fit is None and not self._shapes:
            fit = fit_cylinders(points, (outline.widths[0] + dx, outline.widths[1] + dx), outline.axis)
        if fit is None or self._matches_known_shape(fit, retina, extent):
            return fit
        return fit if not self.calibrated and self._is_fully_visible(fit, retina, extent) else None

    def _straight_tip(self, volume: OctVolume, retina: Layer | None, headings: list[Array]) -> Tip | None:
        """Returns the end of a straight shaft along one of the headings. At the retina, its shadow must confirm it."""
        extent = _extent(volume)
        candidates = (follow_shaft(volume, self.surfaces, heading) for heading in headings)
        inside = (shaft for shaft in candidates if shaft is not None and _is_inside(shaft.tip, extent))
        shafts = [shaft for shaft in inside if shaft.shadowed or _is_unobstructed(shaft.tip, retina, extent)]
        if len(shafts) != 1:
            return None
        tip, axis, hidden, _ = shafts[0]
        # The end is seen on the top surface, and a bevel can put the point anywhere across the needle.
        sigma = hypot(self.shape[1] / 2, hidden / 2, volume.spacing[0], volume.spacing[2] / hypot(*axis[:2]))
        return Tip(tip, axis, sigma, bool(hidden > self.shape[1] / 2))

    def _overshoot(self, fit: NeedleFit) -> float:
        """Returns how far the beam's width extends the visible tip, m. At the shoulder the stronger echo hides that."""
        return self._settings.beam_width / 4 / max(hypot(*fit.axis[:2]), 0.2)

    def _matches_known_shape(self, fit: NeedleFit, retina: Layer | None, extent: Array) -> bool:
        """Returns whether the fit matches the known shape. A tip may look shorter only if its end is hidden."""
        longer, thicker = fit.visible_length / self.shape[0] - 1, fit.diameters[1] / self.shape[2] - 1
        if (
            fit.body_only
        ):  # Only the retina may hide the whole tip. At the volume's side, the body's end is no shoulder.
            buried = not _is_unobstructed(fit.point(fit.visible_length), retina, extent, pointed=True)
            clear = _is_unobstructed(fit.point(-self.shape[2] / 4), retina, extent)
            return abs(thicker) < LENGTH_TOLERANCE and buried and clear
        hidden = longer < 0 and not self._is_fully_visible(fit, retina, extent)
        return abs(thicker) < LENGTH_TOLERANCE and (hidden or abs(longer) < LENGTH_TOLERANCE)

    def _stepped_tip(self, points: Array, fit: NeedleFit, retina: Layer | None, extent: Array, spacing: Array) -> Tip:
        seen = self._is_fully_visible(fit, retina, extent)
        if seen:
            fit = self._refit_with_new_fan(points, fit)
            self._shapes.append((fit.visible_length - self._overshoot(fit), *fit.diameters))
            self._shape = tuple(np.median(self._shapes, axis=0).tolist())
        self._axis = fit.axis
        length = self.shape[0]
        length_sigma = self._settings.beam_width / len(self._shapes) if self._shapes else LENGTH_TOLERANCE / 2 * length
        # A tip cannot be shorter than what is seen of it.
        tip = fit.point((length if fit.visible_length < 1.1 * length else fit.visible_length) - self._skew(fit))
        return Tip(tip, fit.axis, hypot(fit.scatter, spacing[0], length_sigma), not seen)

    def _refit_with_new_fan(self, points: Array, fit: NeedleFit) -> NeedleFit:
        """Adds this volume's measure of the fan, and fits again if that changes the estimate much."""
        straight = straighten(points, fit.origin, fit.fan)
        if isnan(fan := fit.fan + remaining_fan(straight, fit.shoulder, fit.axis, sum(fit.diameters) / 4)):
            return fit
        self._fans.append(fan)
        fan = median(self._fans)
        self._fan = min(fan, MAX_FAN) if fan > MIN_FAN else 0.0
        if abs(self._fan - fit.fan) < MIN_FAN:
            return fit
        return fit_cylinders(points, fit.diameters, fit.axis, self._fan) or fit

    def _skew(self, fit: NeedleFit) -> float:
        """Returns how far a wrong lateral scale moves the top of the end face beyond its middle, along the axis, m."""
        scale = min(max(self.shape[2] / self._body_diameter, 1 - LENGTH_TOLERANCE), 1 + LENGTH_TOLERANCE)
        return self.shape[1] / 2 * hypot(*fit.axis[:2]) * abs(fit.axis[2]) * (1 - 1 / scale**2)

    def _is_fully_visible(self, fit: NeedleFit, retina: Layer | None, extent: Array) -> bool:
        return _is_unobstructed(fit.point(fit.visible_length), retina, extent)

    def _ilm_at(self, volume: OctVolume, tip: Array) -> Height:
        """Returns the undimpled ILM at the tip. While the tip is above it, the ILM's points are remembered."""
        points = self.surfaces.ilm
        ilm = measure_ilm(points, tip)
        if tip[2] < ilm.z - UNTOUCHED:
            self._untouched_ilm = spatial.apply(volume.pose, points)
            return ilm
        return measure_undimpled_ilm(points, tip, spatial.apply(spatial.invert(volume.pose), self._untouched_ilm))


def _extent(volume: OctVolume) -> Array:
    """Returns x, y and z of the last voxel, m."""
    return (np.array(volume.voxels.shape) - 1)[::-1] * volume.spacing[::-1]


def _is_unobstructed(end: Array, retina: Layer | None, extent: Array, pointed: bool = False) -> bool:
    """Returns whether an end is above the retina, and away from the volume's sides, which could hide the real tip."""
    floor = extent[2] if retina is None else min(retina.depth_at(end), extent[2])
    return bool(end[2] < floor - TIP_IN_VIEW) and (pointed or _is_inside(end, extent))


def _is_inside(end: Array, extent: Array) -> bool:
    # A narrow stack of B-scans is hardly wider than the needle, so there the end only has to be near the middle.
    limit = np.maximum(extent[:2] / 2 - TIP_IN_VIEW / 2, extent[:2] / 3)
    return bool(((np.abs(end[:2] - extent[:2] / 2) < limit) | (extent[:2] == 0)).all())


def _ilm_point(volume: OctVolume, place: Array, z: float, points: Array) -> Array:
    """Returns the ILM at `place` in `world`, or the nearest measured point if `z` is unknown there."""
    if not isnan(z):
        return spatial.apply(volume.pose, [place[0], place[1], z])
    if len(points) < MIN_POINTS:
        return NAN_POINT
    return spatial.apply(volume.pose, points[np.hypot(*(points[:, :2] - place[:2]).T).argmin()])


def warm_up() -> None:
    """Compiles the kernels, or loads them from the cache, so that the first real volume is not late."""
    # An atrophic retina takes every path: vitreous, inner retina, a dark layer, the shelf and the choroid.
    profile = np.repeat([30, 120, 55, 80, 125, 30], [120, 25, 25, 20, 35, 175])[:, None, None]
    voxels = (profile + np.random.default_rng(0).integers(-15, 15, (len(profile), 3, 96))).astype(np.uint8)
    find_surfaces(OctVolume(0.0, voxels, np.array([4e-6, 40e-6, 6e-6]), np.eye(4)), 5.0)
    points = np.random.default_rng(0).normal(0, 1e-4, (50, 3))
    fit_layer(points)
    fit_cylinders(points, (1e-4, 2e-4), np.array([0.6, 0.0, 0.8]))
