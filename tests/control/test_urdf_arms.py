"""Arms from URDF files under the controller and the guard."""

import numpy as np
import pytest

from eyecell.cell.closed_loop import ClosedLoop
from eyecell.evaluation.scores.pivot import score_sweeps
from eyecell.geometry import spatial
from eyecell.signals import OperatingState
from eyecell.sim.world import START
from support.loops import truths
from support.rig import Rig
from support.urdf_arms import ARMS, urdf_arm, urdf_settings

NEAR_LIMIT = {"robot.home": [2.8, 0.5, 0, 1.4, 0, 0.7, 0]}
"""Joint 1 of the seven has 0.1 rad left."""


def setpoints(rig):
    return np.array([step.setpoint.positions for step in rig.steps if step.setpoint is not None])


def sweep(name, **changes):
    settings = urdf_settings(name, scenario="pivot", **changes)
    loop = ClosedLoop(settings)
    scores = {metric.key: metric.value for metric in score_sweeps(settings, loop.run())}
    return scores, loop.tick().failure


@pytest.mark.parametrize("name", ARMS)
def test_each_arm_sweeps_at_full_speed_within_50_um_of_the_pivot(name):
    scores, _ = sweep(name)
    assert 30 <= scores["sweep_deg"] < 30.5
    assert scores["sweep_rate_deg_s"] == pytest.approx(12, abs=0.1)
    assert 0 < scores["measured_deviation_max_mm"] < 0.05


@pytest.mark.parametrize("name", ["six_joint", "seven_joint"])
def test_each_arm_completes_the_injection(name):
    settings = urdf_settings(name, **{"sim.camera.rate": 10, "seed": 2})
    loop = ClosedLoop(settings)
    assert loop.run_until("hold").failure == ""
    held = truths(loop)[-1]
    assert held.pierced
    assert held.depth == pytest.approx(settings.procedure.relative_depth * (held.depth + held.clearance), abs=15e-6)
    status = loop.run_until("")
    assert (status.phase, status.failure) == ("done", "")


def test_a_redundant_arm_finishes_a_sweep_that_ends_at_a_limit_without_avoidance():
    changes = NEAR_LIMIT | {"pivot.ratios": [0.8]}
    assert sweep("seven_joint", **changes, **{"robot.limit_avoidance": 0})[1].startswith("a joint is at its limit")
    scores, failure = sweep("seven_joint", **changes)
    assert (failure, round(scores["sweep_deg"])) == ("", 30)
    assert scores["measured_deviation_max_mm"] < 0.05


def test_self_motion_is_smooth_and_stops_when_the_tool_does():
    rig = Rig(urdf_arm("seven_joint", **NEAR_LIMIT), START)
    rig.run(0.5, np.zeros(6))
    assert not np.ptp(setpoints(rig), axis=0).any()
    rig.enter(0.005)
    rig.run(1.5, [0, 0, 0, 0.2, 0, 0])
    rig.run(0.5)
    path = setpoints(rig)
    assert path[-1, 0] < 2.7
    assert np.abs(np.diff(path, 2, axis=0)).max() / 0.01**2 < 12
    rig.run(1.0, np.zeros(6))
    assert (setpoints(rig)[-1] == path[-1]).all()


def test_a_six_joint_arm_does_not_roll_the_needle():
    rig = Rig(urdf_arm("six_joint"), START)
    before = rig.pose
    rig.run(1.5, [0, 0, 0, *(0.2 * before[:3, 0])])
    tilt, _, roll = spatial.twist(spatial.invert(before) @ rig.pose)[3:]
    assert tilt > 0.25
    assert abs(roll) < 0.005


def test_slow_joints_slow_the_tool_and_the_pivot_holds():
    rig = Rig(urdf_arm("six_joint", **{"robot.max_turn_rate": 0.05}), START)
    rig.enter(0.005)
    rig.run(1.0, [0, 0, 0, 0, 0.2, 0])
    assert 0.045 < np.abs(np.diff(setpoints(rig), axis=0)).max() / 0.01 <= 0.05
    assert np.nanmax([step.status.deviation for step in rig.steps]) < 5e-6


def test_the_guard_brakes_before_a_joint_limit():
    rig = Rig(urdf_arm("parallelogram", **{"robot.home": [0, 0, 0, 0, 0.038]}), START)
    assert rig.slide(1.5, 0.006).status.reason == "a joint is at its limit"
    assert 0.0398 < setpoints(rig)[:, 4].max() <= 0.04


@pytest.mark.parametrize("method", ["proposed", "reference"])
def test_the_arm_stops_before_its_elbow_is_straight_and_can_come_back(method):
    arm = urdf_arm("seven_joint", **{"robot.home": [0, 0.9, 0, 0.3, 0, 1.4, 0]})
    rig = Rig(arm, START, method=method, guard={"eye_radius": 0})
    outward = np.append(0.006 * arm.mount[:3, :3] @ [np.sin(1.05), 0, np.cos(1.05)], np.zeros(3))
    status = rig.run(4.0, outward).status
    assert (status.state, status.reason) == (OperatingState.ENABLED, "the arm is near a singularity")
    path = setpoints(rig)
    assert 0 < path[-1, 3] < 0.1
    assert (np.abs(np.diff(path, axis=0)) / 0.01 <= arm.max_speed * 1.000001).all()
    assert np.ptp(path[-50:], axis=0).max() < 1e-4
    rig.run(1.5, -outward)
    assert rig.arm.joints[3] > 0.25
