"""Which setpoints the arm obeys, in the cell's own wiring."""

import numpy as np
import pytest

from eyecell.evaluation.campaigns.operator import Operator
from eyecell.messages import topics
from eyecell.signals import Joints, OperatingState, Stamped
from support.loops import cell


def operate(**changes):
    operator = Operator(cell(scenario="teleop", camera="external", oct="external", **changes))
    operator.wait(0.01)
    operator.take_over()
    return operator


def travel(operator, stamp=None, steps=20):
    """How far setpoints 1 mm ahead move the first joint. By default they copy the stamp of the joints."""
    start, before = operator.joints, operator.driven_joints[0]
    for _ in range(steps):
        setpoint = Joints(operator.now if stamp is None else stamp, start.names, start.positions - np.eye(5)[0] * 1e-3)
        operator.loop.bus.deliver(topics.SERVO_JP, setpoint)
        operator.wait(0.01)
    return abs(operator.driven_joints[0] - before)


def state(operator):
    return operator.logged(topics.CONTROL_STATUS)[-1].state


@pytest.mark.parametrize("controller", ["own", "external"])
@pytest.mark.parametrize("stamp", [None, 0.0, 1e9])
def test_the_arm_obeys_no_setpoint_while_disabled_paused_or_at_fault(controller, stamp):
    operator = operate(**{"devices.controller": controller})
    assert travel(operator, stamp) < 1e-6
    operator.wait(0.3)
    operator.say("enable")
    operator.say("pause")
    assert travel(operator, stamp) < 1e-6
    operator.call("/robot/stop")
    operator.wait(0.01)
    assert travel(operator, stamp) < 1e-6
    assert {warning.rpartition(" ")[2] for warning in operator.loop.warnings} == {"DISABLED", "PAUSED", "FAULT"}


def test_an_enabled_arm_obeys_no_setpoint_but_the_controllers():
    operator = operate()
    operator.say("enable")
    assert travel(operator, stamp=0.0, steps=1) < 1e-6
    assert "devices.controller: external" in operator.loop.warnings[0]


def test_a_node_that_copies_the_controllers_stamps_gets_the_robot_disabled_as_it_is_enabled():
    operator = operate()
    travel(operator)
    operator.loop.bus.deliver(topics.STATE_COMMAND, Stamped(0.0, "enable"))
    assert travel(operator) < 1e-6
    assert state(operator) is OperatingState.DISABLED


def test_a_labs_own_controller_drives_the_enabled_arm_while_the_cells_controller_watches_it():
    operator = operate(**{"devices.controller": "external"})
    operator.say("enable")
    assert travel(operator, stamp=0.0) == pytest.approx(1e-3, abs=5e-6)
    assert state(operator) is OperatingState.ENABLED
    operator.loop.silenced.add("arm")
    operator.wait(0.5)
    start = operator.truth.tip
    travel(operator, stamp=0.0)
    assert operator.truth.tip == pytest.approx(start, abs=2e-6)
