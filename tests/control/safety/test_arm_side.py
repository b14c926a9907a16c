import numpy as np
import pytest

from eyecell.control.safety.arm_side import ArmSide
from support.rig import ROBOTS, Rig


@pytest.mark.parametrize("name", ROBOTS)
def test_the_arm_holds_still_when_the_controller_dies_after_a_distant_setpoint(name):
    rig = Rig.at_trocar(name)
    start = rig.arm.joints[0]
    rig.arm.command(rig.arm.joints + np.eye(len(rig.arm.joints))[:6].sum(axis=0) * (2e-3 if name == "micron" else 0.02))
    path = []
    for _ in range(30):
        rig.arm.advance(0.01)
        path.append(rig.arm.joints[0] - start)
    assert 0 < path[-1] < 0.06 * rig.robot.max_speed[0]
    assert np.ptp(path[15:]) <= 2e-6


def test_targets_neither_jump_nor_pass_a_limit_and_end_with_one_hold(robot):
    side, here, targets = ArmSide(robot), np.zeros(5), []
    assert side.step(here, 0.0) is None
    for step in range(1, 100):
        side.command(np.array([1.0, -1.0, 0, 0, 0]), step / 100)
        targets.append(side.step(here, step / 100))
    assert np.abs(np.diff([here, *targets], axis=0)).max() == pytest.approx(0.01 * robot.max_speed[0])
    assert targets[-1][:2] == pytest.approx([robot.upper[0], robot.lower[1]])
    assert side.step(here + 1e-3, 1.1) == pytest.approx(here + 1e-3)
    assert side.step(here, 1.11) is None
