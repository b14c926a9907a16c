import numpy as np
import pytest

from eyecell.errors import InputError
from eyecell.force.estimator import ForceEstimator, ForceSettings
from eyecell.signals import Wavelengths


def loaded(tool, sclera=(0, 0), tip=(0, 0), depth=0.015, warming=0.0):
    """One sample from beam statics, with the fibres 120 degrees apart."""
    zones, angles = np.array(tool.fbg.zones), np.radians([0, 120, 240])
    moments = np.outer(zones, tip) + np.outer(np.maximum(zones - depth, 0), sclera)
    shifts = np.column_stack([np.cos(angles), np.sin(angles)]) @ moments.T / 3.75e6
    return Wavelengths(np.ones(1), (np.array(tool.fbg.wavelengths) + 1e-10 + shifts + 1e-11 * warming).reshape(1, 9))


@pytest.fixture
def estimator(tool):
    estimator = ForceEstimator(ForceSettings(tare_samples=2), tool.fbg)
    assert np.isnan(estimator.update(loaded(tool)).sclera).all()
    estimator.update(loaded(tool))
    return estimator


def test_both_forces_and_the_depth_are_told_apart_whatever_the_temperature(estimator, tool):
    forces = estimator.update(loaded(tool, (0.06, -0.03), (0.004, 0.007), depth=0.018, warming=10))
    assert forces.sclera[0] == pytest.approx([0.06, -0.03], abs=1e-5)
    assert forces.tip[0] == pytest.approx([0.004, 0.007], abs=1e-6)
    assert forces.insertion_depth[0] == pytest.approx(0.018)


def test_the_depth_is_unknown_at_a_small_force(estimator, tool):
    assert np.isnan(estimator.update(loaded(tool, (0.004, 0))).insertion_depth[0])


def test_a_lost_peak_gives_no_force_rather_than_a_wrong_one(estimator, tool):
    batch = loaded(tool, (0.06, 0))
    batch.values[0, 4] = np.nan
    assert np.isnan(estimator.update(batch).sclera).all()


def reading(estimator, tool, force):
    return [estimator.update(loaded(tool, (force, 0))) for _ in range(3)][-1].sclera[0, 0]


def test_a_tare_takes_out_drift_but_small_ones_cannot_add_up_to_a_load(estimator, tool):
    estimator.tare()
    assert reading(estimator, tool, 0.004) == pytest.approx(0, abs=1e-9)
    estimator.tare()
    assert reading(estimator, tool, 0.008) == pytest.approx(0.004, abs=1e-5)


@pytest.mark.parametrize(("load", "place"), [({"sclera": (0.1, 0)}, "shaft"), ({"tip": (0, 0.008)}, "tip")])
def test_a_tare_under_load_is_refused(estimator, tool, load, place):
    before = estimator.update(loaded(tool, **load))
    with pytest.raises(InputError, match=f"the {place} is loaded"):
        estimator.tare()
    assert [estimator.update(loaded(tool, **load)) for _ in range(3)][-1].sclera == pytest.approx(before.sclera)


def test_an_estimator_that_restarts_under_load_keeps_the_stored_tare(estimator, tool):
    restarted = ForceEstimator(ForceSettings(tare_samples=2), tool.fbg, estimator.tares)
    assert reading(restarted, tool, 0.1) == pytest.approx(0.1, abs=1e-4)
    assert "100 mN" in restarted.refusal


def test_a_batch_for_another_tool_is_refused(estimator):
    with pytest.raises(InputError, match="6 wavelengths"):
        estimator.update(Wavelengths(np.ones(1), np.ones((1, 6))))
