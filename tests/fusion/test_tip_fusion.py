import numpy as np
import pytest

from eyecell.errors import InputError
from eyecell.fusion.filters import TipFilter, compliance
from eyecell.fusion.tip_fusion import FusionSettings, TipFusion
from eyecell.geometry import spatial
from eyecell.signals import Stamped, ToolForces

POSE = spatial.from_rpy((0.001, 0.002, -0.005), (2.8, 0.3, 0.5))


def run(fusion, start, steps, force=None, depth=np.nan):
    for stamp in start + 0.01 * np.arange(steps):
        if force is not None:
            fusion.add_forces(ToolForces(np.array([stamp]), np.array([force]), np.zeros((1, 2)), np.array([depth])))
        tip = fusion.update(Stamped(stamp, POSE))
    return tip


@pytest.fixture(params=["joint", "offline"])
def fusion(tool, request):
    return TipFusion(FusionSettings(method=request.param), tool.shaft)


def test_compliance_is_the_papers_in_its_own_units():
    in_mm_per_mn = (30**3 + 1.5 * 30**2 * 15) / 3.4e6
    assert compliance(0.015, 0.045, 3.4e-3) == pytest.approx(in_mm_per_mn)


def test_the_update_survives_the_papers_singular_noise_matrix():
    tip = TipFilter(POSE[:3, 3] + 1e-3)
    tip.predict(np.zeros(3), 1e-7)
    tip.correct(POSE, np.array([0.05, 0.0]), 0.014, 2e-9)
    assert spatial.apply(spatial.invert(POSE), tip.position) == pytest.approx([0.7e-3, 0, 0], abs=1e-7)
    assert np.linalg.eigvalsh(tip.covariance).min() > -1e-20


def test_under_load_the_gratings_give_the_depth_and_the_tip_bends_with_the_force(fusion):
    tip = run(fusion, 1.0, 20, (0.0, -0.08), 0.015)
    assert tip.insertion_depth == pytest.approx(0.015, abs=1e-6)
    bend = spatial.apply(spatial.invert(POSE), tip.position)
    assert bend[:2] == pytest.approx([0, -0.08 * compliance(0.015, 0.045, 3.4e-3)], abs=1e-6)


def test_under_a_light_load_the_depth_comes_from_the_pivot(fusion):
    fusion.add_pivot(Stamped(0.99, spatial.apply(POSE, [0, 0, -0.012])))
    assert run(fusion, 1.0, 50, (0.01, 0.0), 0.025).insertion_depth == pytest.approx(0.012, abs=2e-4)


def test_without_fresh_forces_the_estimate_says_so_and_grows_uncertain(fusion):
    before = run(fusion, 1.0, 20, (0.08, 0.0), 0.015)
    after = run(fusion, 1.2, 100)
    assert np.isnan(after.sclera_force).all()
    assert np.trace(after.covariance) > 100 * np.trace(before.covariance)


def test_a_pose_that_is_not_finite_does_not_poison_the_filters(fusion):
    with pytest.raises(InputError):
        fusion.update(Stamped(0.5, np.full((4, 4), np.nan)))
    assert np.isfinite(run(fusion, 1.0, 2, (0.08, 0.0), 0.015).position).all()
