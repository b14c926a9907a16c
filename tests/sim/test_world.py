import numpy as np
import pytest

from eyecell.control import soft_rcm
from eyecell.fusion.filters import compliance
from eyecell.geometry import spatial
from eyecell.sim.arm import Arm
from eyecell.sim.beam import Beam
from eyecell.sim.eye import TROCAR
from eyecell.sim.settings import SimSettings
from eyecell.sim.world import START_AXIS, World


def hold(world, robot, tip, axis=START_AXIS, seconds=1.5):
    setpoint = soft_rcm.solve(robot, np.zeros(5), soft_rcm.Line(tip, axis), 1e-9)
    for tick in range(round(100 * seconds)):
        world.arm.command(setpoint)
        scene = world.advance(0.01 * tick)
    return scene


@pytest.fixture
def world(robot, tool):
    return World(SimSettings(eye={"turn": 0, "breath": 0, "pulse": 0}), robot, tool, np.random.default_rng(0))


def test_the_shaft_is_near_the_estimators_beam_but_not_equal_to_it(tool):
    beam = Beam(tool.shaft, np.random.default_rng(0))
    ratios = [
        beam.compliance(0.0, d) / compliance(d, tool.shaft.length, tool.shaft.stiffness) for d in (0, 0.015, 0.03)
    ]
    assert ratios == pytest.approx([1, 1, 1], abs=0.2)
    assert np.ptp(ratios) > 0.01


def test_a_shaft_pushed_aside_bends_back_toward_the_trocar_and_turns_the_eye(world, robot):
    scene = hold(world, robot, TROCAR + 0.015 * START_AXIS + [0, 1e-3, 0])
    truth = scene.truth
    assert 0.03 < spatial.length(truth.sclera_force) < 0.12
    assert (truth.tip - truth.unbent[:3, 3])[1] < -0.4e-3
    assert 0.2e-3 < truth.trocar[1] < 0.8e-3


def test_the_retina_dimples_before_it_is_pierced(world, robot):
    axis = spatial.unit(np.array([0, 0, -0.012]) - TROCAR)
    scene = hold(world, robot, TROCAR + 0.0215 * axis, axis)
    reach = 0.0215 - scene.truth.depth / -axis[2]
    pressed = hold(world, robot, TROCAR + (reach + 60e-6) * axis, axis)
    assert (pressed.truth.pierced, pressed.dimple) == (False, pytest.approx(55e-6, abs=20e-6))
    through = hold(world, robot, TROCAR + (reach + 150e-6) * axis, axis)
    assert (through.truth.pierced, through.dimple) == (True, pytest.approx(0, abs=1e-6))


def test_sliders_saturate_lag_and_stop_at_their_limits(robot):
    arm = Arm(robot, np.zeros(5))
    arm.command(np.array([1.0, 1e-4, 0.4e-6, 0, 0]))
    arm.advance(0.01)
    assert arm.joints[:3] == pytest.approx([0.4e-3, 49e-6, 0])
    arm.advance(10)
    assert arm.joints[0] == pytest.approx(robot.upper[0])
