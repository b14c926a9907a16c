"""What the filters learn from a camera and from OCT, on a beam that is worked out here."""

import numpy as np
import pytest

from eyecell.fusion.filters import compliance
from eyecell.fusion.settings import FusionSettings
from eyecell.fusion.shaft_model import SIZE, bent_tip
from eyecell.fusion.stiffness import OnlineStiffness, StiffnessSample
from eyecell.fusion.tip_fusion import TipFusion
from eyecell.geometry import spatial
from eyecell.signals import NeedleState, Stamped, ToolForces

STIFFNESS, DEPTH = 1.7e-3, 0.012
"""Half of the tool file's."""
CAMERA = spatial.from_rpy((0.1, -0.2, 0.3), (2.0, -1.0, 2.5))


def truth_at(time):
    pose = spatial.from_rpy((0.003 * np.sin(time), 0.003 * np.cos(0.7 * time), 0), (np.pi, 0, 0))
    force = 0.06 * min(time, 1) * np.array([np.sin(2 * time), np.cos(1.3 * time)])
    bend = compliance(DEPTH, 0.045, STIFFNESS) * force
    return pose, force, spatial.apply(pose, [*bend, -12.8 * bend @ bend])


def run(tool, seconds, see, **settings):
    """`see(fusion, time, tip)` is called 20 times a second, with the tip of 0.15 s ago. Returns the last errors."""
    fusion, errors = TipFusion(FusionSettings(**settings), tool.shaft, CAMERA), []
    for step in range(1, round(100 * seconds)):
        time = step / 100
        pose, force, tip = truth_at(time)
        fusion.add_forces(ToolForces(np.array([time]), force[None], np.zeros((1, 2)), np.array([DEPTH])))
        if step % 5 == 0 and step > 20:
            see(fusion, time - 0.15, truth_at(time - 0.15)[2])
        state = fusion.update(Stamped(time, pose))
        errors.append(spatial.length(state.position - tip))
    return state, max(errors[-100:])


def stereo(disturb=lambda time: 0.0):
    rng = np.random.default_rng(0)
    return lambda fusion, time, tip: fusion.add_stereo(
        Stamped(time, spatial.apply(spatial.invert(CAMERA), tip) + rng.normal(0, 1e-4, 3) + disturb(time))
    )


@pytest.mark.parametrize("method", ["lsq", "ad", "rilsq", "riad"])
def test_each_of_the_papers_methods_finds_the_stiffness(tool, method):
    state, _ = run(tool, 8, stereo(), method=method, adaptation_rate=1.0)
    assert state.stiffness == pytest.approx(STIFFNESS, rel=0.08)


def test_an_adaptive_method_falls_back_on_least_squares_while_the_tip_is_hidden():
    online = OnlineStiffness(FusionSettings(method="ad", adaptation_rate=50, learning_time=1), 1e-3)
    for step in range(60):
        online.add(
            StiffnessSample(
                step / 15, np.array([2e-3 if step < 30 else 3e-3, 0, 0]), np.zeros(3), np.array([1e-6, 0, 0])
            )
        )
    assert (online.theta(4.0), online.theta(4.5)) == pytest.approx((3000, 2000))


def test_the_minus_root_is_taken_when_the_robot_moves_further_than_the_tip():
    online, along = OnlineStiffness(FusionSettings(method="rilsq"), 1 / 900), np.array([1.0, 0, 0])
    for step in range(30):
        unbent, load = 1e-3 * step * along, -0.4e-6 * step * along
        online.add(StiffnessSample(step / 15, unbent + 1000 * load, unbent, load))
    assert online.theta(2.0) == pytest.approx(1000)


@pytest.mark.parametrize(
    "disturb",
    [
        lambda time: 0.0,
        lambda time: 0.01 * (time > 3),
        lambda time: 0.02 * (round(time * 20) % 9 == 0),
        lambda time: np.nan if 3 < time < 4 else 0,
    ],
    ids=["steady", "camera moves in view", "outliers", "not finite"],
)
def test_the_joint_filter_learns_from_a_late_camera_that_is_anywhere(tool, disturb):
    state, error = run(tool, 7, stereo(disturb))
    assert state.stiffness == pytest.approx(STIFFNESS, rel=0.05)
    assert error < 0.1e-3


def test_oct_corrects_a_mount_that_is_further_off_than_was_thought(tool):
    offset = np.array([0.4e-3, 0, -0.3e-3])

    def scan(fusion, time, tip):
        fusion.add_needle(NeedleState(time, True, True, False, tip + offset, np.zeros(3), 5e-6, 0.0, 0.0, tip))

    state, _ = run(tool, 6, scan, stiffness=STIFFNESS)
    assert state.position - truth_at(state.stamp)[2] == pytest.approx(offset, abs=25e-6)


def test_the_models_jacobian_matches_finite_differences():
    state = np.append(np.log(1 / 3e-3), np.random.default_rng(0).normal(0, 0.01, SIZE - 1))
    inputs = CAMERA, np.array([0.2, -0.1, 0.0, 0.0, 0.018]), 0.045
    numeric = [
        (bent_tip(state + step, *inputs)[0] - bent_tip(state - step, *inputs)[0]) / 2e-6 for step in 1e-6 * np.eye(SIZE)
    ]
    assert bent_tip(state, *inputs)[1] == pytest.approx(np.transpose(numeric), abs=1e-8)
