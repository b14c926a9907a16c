"""Compare the simulator's fast optics with rays that optiland traces through Navarro's schematic eye.

It needs `pip install ".[bench]"`. With `--rays` it prints the traced values that tests/sim/test_optics.py holds.
"""

import sys

import numpy as np
from optiland.samples import NavarroWideAngleEye

from eyecell.geometry.spatial import Array
from eyecell.sim import optics

MM, WAVELENGTH = 1e-3, 0.543
"""optiland works in millimetres, and its Navarro eye has the refractive indices at this wavelength, µm."""
APEX, CALIBRATED_LENGTH, RADIUS = 0.012, 0.024, 0.012
"""The cornea's height over the eye's centre, the length that instruments are calibrated for, and the wall's radius."""
LENGTHS = (0.0215, 0.024, 0.028)
FIELDS = (2e-3, 4e-3, 7e-3)
"""Apparent distances from the axis, m. The photograph reaches to the last."""
NEAR_AXIS = 1e-4
"""An angle that is small enough to be paraxial, rad."""


class TracedRays:
    """Rays that are aimed at the entrance pupil's centre at these angles, rad. They are kept from the lens's back on.

    Points are (x, 0, z) in the eye's frame, with z toward the cornea, m.
    """

    def __init__(self, angles: Array) -> None:
        eye, zeros = NavarroWideAngleEye(), np.zeros_like(angles)
        eye.trace_generic(zeros, np.degrees(angles) / eye.fields.max_field, zeros, zeros, WAVELENGTH)
        surfaces = eye.surfaces
        y, z = MM * np.asarray(surfaces.y)[1:6], MM * np.asarray(surfaces.z)[1:6]
        self.starts = np.column_stack([y[-1], zeros, APEX - z[-1]])
        self.directions = np.column_stack([np.asarray(surfaces.M)[5], zeros, -np.asarray(surfaces.N)[5]])
        *indices, vitreous = np.asarray(surfaces.n(WAVELENGTH)).ravel()[1:6]
        # OCT's beam turns about the entrance pupil, so its paths are equal on the wavefronts through that point.
        in_air = y[0] * np.sin(angles) + (z[0] - MM * float(eye.paraxial.EPL())) * np.cos(angles)
        self._paths = (in_air + indices @ np.hypot(np.diff(y, axis=0), np.diff(z, axis=0))) / vitreous

    def on_wall(self, axial_length: float, short: float = 0.0) -> tuple[Array, Array]:
        """Returns the points `short` before the back of the eye, and their optical paths as lengths in vitreous, m."""
        radii = np.array([RADIUS, RADIUS, axial_length - APEX])
        start, step = self.starts / radii, self.directions / radii
        a, b, c = (step * step).sum(axis=1), (start * step).sum(axis=1), (start * start).sum(axis=1) - 1
        lengths = (np.sqrt(b * b - a * c) - b) / a - short
        return self.starts + lengths[:, None] * self.directions, self._paths + lengths


def traced_views(asides: Array, axial_length: float, short: float = 0.0) -> tuple[Array, Array]:
    """Returns the true points that appear this far from the axis, and where they appear, m.

    The instrument's scale is linear in the angle. Its scale and depth are true in the middle of a 24 mm eye.
    """
    (middle,), (path,) = TracedRays(np.array([NEAR_AXIS])).on_wall(CALIBRATED_LENGTH)
    points, paths = TracedRays(asides * NEAR_AXIS / middle[0]).on_wall(axial_length, short)
    return points, np.column_stack([asides, np.zeros_like(asides), middle[2] + path - paths])


def print_constants() -> None:
    angles = np.radians(np.linspace(0.01, 25, 26))
    rays = TracedRays(angles)
    (x, _, z), (dx, _, dz) = rays.starts[0], rays.directions[0]
    pupil = z - x * dz / dx
    print(f"Exit pupil: traced {(APEX - pupil) / MM:.3f} mm, model {optics.EXIT_PUPIL / MM:.3f} mm")
    points, _ = rays.on_wall(CALIBRATED_LENGTH)
    inner = np.arctan2(points[:, 0], pupil - points[:, 2])
    excess = angles / inner * inner[0] / angles[0] - 1
    print(f"Distortion: traced {excess @ inner**2 / (inner**4).sum():.4f}, model {optics.DISTORTION:.4f}")
    scale = points[0, 0] / angles[0]
    further = 1e6 * (scale * np.tan(np.array(FIELDS) / scale) - FIELDS)
    print(f"An instrument that is linear in the angle's tangent would show points further out by {further.round()} µm")


def print_agreement() -> None:
    asides = np.linspace(10e-6, FIELDS[-1], 141)
    within = ", ".join(f"{field / MM:g}" for field in FIELDS)
    print(f"Axial length | scale, traced and model | worst sideways error, and in depth, within {within} mm, µm")
    for length in LENGTHS:
        views = [traced_views(asides, length, short) for short in (0.0, 3e-3)]  # The retina, and a tool over it.
        errors = np.max([np.abs(optics.apparent(points, np.zeros(3)) - seen) for points, seen in views], axis=0)
        worst = np.array([errors[asides <= field].max(axis=0) for field in FIELDS]) * 1e6
        scales = f"{asides[0] / views[0][0][0, 0]:.4f}, {optics.magnification(length):.4f}"
        print(f"{length / MM:.1f} mm | {scales} | {worst[:, 0].round(1)} | {worst[:, 2].round(1)}")


def print_rays() -> None:
    for length in LENGTHS:
        for point, seen in zip(*traced_views(np.array(FIELDS), length), strict=True):
            print(tuple(round(float(value) / MM, 4) for value in (point[0], point[2], seen[0], seen[2])), end=",\n")


if __name__ == "__main__":
    if "--rays" in sys.argv:
        print_rays()
    else:
        print_constants()
        print_agreement()
