"""The fast model of the eye's optics against rays that optiland 0.6.3 traced through Navarro's schematic eye."""

import numpy as np
import pytest

from eyecell.sim import optics

# From `benchmarks/eye_optics.py --rays`, for eyes of 21.5, 24 and 28 mm: a point's x and z, and where it appears, mm.
TRACED = 1e-3 * np.array(
    [
        (1.7491, -9.3985, 2.0, -9.4847),
        (3.4689, -9.0944, 4.0, -9.4368),
        (5.9265, -8.2606, 7.0, -9.2895),
        (1.9896, -11.8339, 2.0, -11.9319),
        (3.9173, -11.3426, 4.0, -11.7292),
        (6.5661, -10.0442, 7.0, -11.1844),
        (2.3699, -15.6849, 2.0, -15.8016),
        (4.6021, -14.7766, 4.0, -15.2309),
        (7.4589, -12.5337, 7.0, -13.8291),
    ]
)
POINTS, SEEN = (np.insert(pairs, 1, 0.0, axis=1) for pairs in np.hsplit(TRACED, 2))
SIDEWAYS = np.tile([1e-6, 6e-6, 30e-6], 3)
"""The tolerances at 2, 4 and 7 mm from the axis, m."""


def test_points_appear_where_the_traced_rays_put_them():
    errors = np.abs(optics.apparent(POINTS, np.zeros(3)) - SEEN)
    assert (errors[:, 0] < SIDEWAYS).all()
    assert errors[:, 2].max() < 2e-6


def test_rays_lead_back_to_the_traced_points_wherever_the_eye_is():
    centre = np.array([1e-3, -0.5e-3, 0.7e-3])
    errors = np.linalg.norm(optics.rays(SEEN + centre, centre)[0] - centre - POINTS, axis=1)
    assert (errors < 1.2 * SIDEWAYS).all()


def test_the_model_distorts_no_less_than_the_traced_eye():
    assert (optics.apparent(POINTS, np.zeros(3))[:, 0] >= SEEN[:, 0]).all()


@pytest.mark.parametrize(("axial_length", "traced"), [(0.0215, 1.1403), (0.028, 0.8355)])
def test_the_scale_on_the_axis_is_the_traced_one(axial_length, traced):
    assert optics.magnification(axial_length) == pytest.approx(traced, abs=2e-4)
