import numpy as np
import pytest

from eyecell.control import soft_rcm
from eyecell.geometry import spatial

HOME = np.zeros(5)


@pytest.fixture
def pivot(robot):
    return spatial.apply(robot.tool_pose(HOME), [0, 0, -0.01])


def test_a_step_that_would_leave_the_pivot_midway_is_halved(robot, pivot):
    turn = np.array([0, 0, 0, 0, 0.08, 0])
    joints = soft_rcm.step(robot, HOME, turn, pivot, 1e-6, period=10.0)
    swung = np.arccos(robot.tool_pose(joints)[:3, 2] @ robot.tool_pose(HOME)[:3, 2])
    assert 0.001 < swung < 0.041
    assert spatial.shaft_distance(robot.tool_pose(joints / 2), pivot) <= 1e-6


def test_halving_is_bounded_when_no_step_fits(robot):
    at_limit = np.array([robot.upper[0], 0, 0, 0, 0])
    onward = np.append(1e-4 * robot.tool_pose(at_limit)[:3, 2], np.zeros(3))
    assert soft_rcm.step(robot, at_limit, onward, None, 1e-6, 0.01) is None
    assert soft_rcm.step(robot, at_limit, -onward, None, 1e-6, 0.01)[0] == pytest.approx(robot.upper[0] - 1e-4)


def test_the_solver_iterates_until_it_converges(robot):
    goal = np.array([5, -6, 3, 7, -2]) * 1e-3
    assert soft_rcm.solve(robot, HOME, soft_rcm.line_of(robot.tool_pose(goal)), 1e-9) == pytest.approx(goal, abs=1e-8)


def test_speed_falls_as_the_deviation_nears_its_bound():
    scales = [soft_rcm.speed_scale(deviation, 0.8e-3) for deviation in (0, 0.4e-3, 0.6e-3, 0.8e-3, 5e-3)]
    assert scales == pytest.approx([1, 1, 0.55, 0.1, 0.1])
