"""The rules about the retina: where it is, how deep the needle may go, and what it may do in the tissue."""

import numpy as np
import pytest

from eyecell.errors import InputError
from eyecell.geometry import spatial
from eyecell.signals import NeedleState, OperatingState, RetinaPose, Stamped, ToolForces
from eyecell.sim.anatomy import lens_clearance
from support.rig import ROBOTS, Rig

ENABLED, FAULT = OperatingState.ENABLED, OperatingState.FAULT
NOWHERE = np.full(3, np.nan)


class Retina:
    """A level retina under a rig's tip. OCT reports it ten times a second, and the gratings at every step."""

    def __init__(self, rig, below=0.5e-3, thickness=250e-6, **reported):
        self.rig, self.ilm, self.thickness, self.reported = rig, rig.tip[2] - below, thickness, reported
        self.sclera, self.tip, self.rng = np.zeros(2), np.zeros(2), np.random.default_rng(0)
        rig.sense = self.sense
        rig.run(0.3)

    depth = property(lambda self: self.ilm - self.rig.tip[2])

    def sense(self):
        rig, noise = self.rig, self.rng.normal(0, 1e-3, (10, 2))
        stamps = rig.time + np.arange(1, 11) / 1000
        rig.controller.surroundings.add_forces(ToolForces(stamps, self.sclera + noise, self.tip + 0 * noise, stamps))
        if round(rig.time * 100) % 10 == 0:
            heights = self.depth, self.thickness - self.depth, rig.tip + np.array([0, 0, self.depth])
            needle = NeedleState(rig.time, True, True, True, rig.tip, rig.axis, 0.0, *heights, **self.reported)
            rig.controller.surroundings.add_needle(needle)

    def pierce(self, depth=120e-6):
        self.rig.go_to(self.rig.tip + self.rig.axis * (depth - self.depth) / -self.rig.axis[2])
        return self


def in_eye(name="hybrid", depth=0.018, **settings):
    rig = Rig.at_trocar(name, follows=True, sim={"hand": {"rms": 0}}, **settings)
    rig.go_to(rig.tip + 3e-3 * rig.axis)
    rig.enter(depth)
    return rig


@pytest.mark.parametrize("guard", [{}, {"eye_radius": 0.0135}, {"eye_radius": 0.05}, {"eye_centre": (-2e-3, 0, -3e-3)}])
def test_on_settings_alone_the_tip_stays_well_above_the_retina_of_the_shortest_eye(guard):
    rig = in_eye(depth=0.012, guard=guard)
    assert rig.slide(2, 0.006).status.reason == "the retina's height is not measured here; aim OCT at it"
    assert rig.tip[2] > (-8.5e-3 if "eye_centre" in guard else -8.05e-3)


def test_the_limbus_moves_the_shortest_eye_unless_it_is_far_from_the_set_one():
    heights = []
    for limbus in (0.0105, 0.0115, 0.03):
        rig = in_eye(depth=0.012)
        rig.controller.surroundings.add_limbus(Stamped(rig.time, np.array([0, 0, limbus])))
        rig.slide(2, 0.006)
        heights.append(rig.tip[2])
    assert heights[1:] == pytest.approx([heights[0] + 1e-3, heights[0]], abs=0.25e-3)


def on_sphere(rig, radius):
    """Returns where the shaft meets a sphere about the origin."""
    points = rig.tip + np.arange(0, 0.012, 1e-6)[:, None] * rig.axis
    return points[np.argmax(np.linalg.norm(points, axis=1) > radius)]


def scan_at(rig, ilm, tip=NOWHERE):
    """Lets OCT report a point of the ILM at every step, and perhaps a needle with no layers under it."""
    found = bool(np.isfinite(tip).all())
    rig.sense = lambda: rig.controller.surroundings.add_needle(
        NeedleState(rig.time, found, False, False, tip, NOWHERE, np.nan, np.nan, np.nan, ilm, False)
    )


@pytest.mark.parametrize("radius", [0.0112, 0.012, 0.0135])
def test_a_measured_ilm_replaces_the_set_radius_but_only_near_the_scan(radius):
    rig = in_eye(guard={"eye_radius": radius})
    point = on_sphere(rig, 0.012)
    scan_at(rig, spatial.rotation_about([0.3, 0, 0]) @ point)
    rig.slide(1.5, 0.006)
    assert spatial.length(rig.tip) < 0.0105
    scan_at(rig, point)
    assert rig.slide(1, 0.006).status.reason == "the retina's height is not measured here; aim OCT at it"
    assert 0.0106 < spatial.length(rig.tip) < 0.0111, "OCT has not seen the needle, so it may be 0.9 mm off"


@pytest.mark.parametrize("error", [-0.7e-3, 0.7e-3])
def test_once_oct_has_seen_the_needle_its_registration_error_does_not_count(error):
    rig, offset = in_eye(), np.array([0, 0, error])
    point = on_sphere(rig, 0.012)
    scan_at(rig, point + offset)
    rig.slide(1.5, 0.006)
    rig.run(0.2)
    assert spatial.length(rig.tip) < 0.0118
    scan_at(rig, point + offset, rig.tip + offset)
    rig.run(0.1)
    scan_at(rig, point + offset)
    rig.slide(1, 0.006)
    assert 0.0116 < spatial.length(rig.tip) < 0.01187


def test_the_shaft_stops_short_of_the_lens_and_may_leave_again():
    rig = in_eye("sher", depth=0.012)
    assert rig.run(6, [0, 0, 0, 0, 0.2, 0]).status.reason == "the shaft is at its least clearance from the lens"
    assert 0.3e-3 < lens_clearance(rig.steps[-1].pivot, rig.tip) < 1.2e-3
    assert rig.run(0.3, [0, 0, 0, 0, -0.2, 0]).status.reason == ""


def test_a_tip_that_oct_has_left_near_the_retina_can_only_be_drawn_out():
    rig = in_eye()
    Retina(rig, below=4.3e-3).pierce(-0.4e-3)
    rig.sense = lambda: rig.feel(0.0)
    rig.run(0.5)
    start = rig.tip
    rig.run(0.3, [1e-3, -1e-3, 1e-3, 0, 0, 0])
    assert rig.tip == pytest.approx(start, abs=3e-6)
    rig.slide(0.3, -0.003)
    assert spatial.length(rig.tip - start) > 0.5e-3


@pytest.mark.parametrize("speed", [0.1e-3, 6e-3])
@pytest.mark.parametrize("name", ROBOTS)
def test_a_sideways_command_moves_a_needle_in_the_retina_by_under_50_um_even_to_and_fro(name, speed):
    rig = in_eye(name)
    retina, start, axis = Retina(rig).pierce(), len(rig.tips), rig.axis
    for sign in (1, -1):
        assert "along its shaft only" in rig.run(0.8, [0, sign * speed, 0, 0, 0, 0]).status.reason
    assert np.ptp([spatial.across(tip, axis)[1] for tip in rig.tips[start:]]) < 50e-6
    rig.run(0.3, [*(-1e-3 * axis + [0, 0.5e-3, 0]), 0, 0, 0])
    assert retina.depth < 0, "the part of a command that is along the shaft still acts"


def test_a_needle_cannot_be_swept_into_the_retina_sideways():
    rig = in_eye()
    retina = Retina(rig, below=0.1e-3)
    rig.run(1, [*(6e-3 * spatial.unit(spatial.across(np.array([0, 0, -1.0]), rig.axis))), 0, 0, 0])
    assert retina.depth < 20e-6


def test_a_needle_may_follow_a_retina_that_moves():
    rig = in_eye()
    retina, start = Retina(rig).pierce(), rig.tip
    for step in range(200):
        pose = spatial.transform([0, 1e-6 * step, 0])
        rig.controller.surroundings.add_retina(RetinaPose(rig.time, True, np.eye(3), np.eye(3), 1.0, pose))
        rig.run(0.01, [0, 0.1e-3, 0, 0, 0, 0])
    assert rig.tip[1] - start[1] > 180e-6
    assert retina.depth > 100e-6


@pytest.mark.parametrize(("reported", "bound"), [({}, 150e-6), ({"min_thickness": 205e-6}, 195e-6)])
def test_with_the_wrong_band_for_the_rpe_the_depth_under_the_ilm_still_stops_the_tip(reported, bound):
    rig = in_eye()
    retina = Retina(rig, thickness=600e-6, **reported)
    assert "under the ILM" in rig.slide(1.5, 0.001).status.reason
    assert (retina.depth, rig.status.state) == (pytest.approx(bound, abs=12e-6), ENABLED)
    retina.ilm += 40e-6
    assert (rig.run(0.3).status.state, retina.depth < -0.2e-3) == (FAULT, True)


@pytest.mark.parametrize("name", ROBOTS)
def test_a_jolt_of_the_eye_has_the_needle_out_of_the_retina_within_30_ms(name):
    rig = in_eye(name)
    retina = Retina(rig).pierce()
    assert rig.run(2).status.state is ENABLED, "noise is no jolt"
    retina.sclera = np.array([0, 0.008])
    assert rig.run(0.01).status.reason.startswith("the eye moved suddenly")
    rig.run(0.03 if name == "micron" else 0.01)
    assert retina.depth < 0
    assert rig.run(0.3).setpoint is None
    assert -1e-3 < retina.depth < -0.3e-3


def test_a_jolt_with_the_needle_above_the_retina_is_left_to_the_procedure():
    rig = in_eye()
    Retina(rig).sclera = np.array([0, 0.03])
    assert rig.run(0.1).status.state is ENABLED


def test_at_any_fault_micron_takes_its_needle_out_of_the_retina():
    rig = in_eye("micron")
    retina = Retina(rig).pierce()
    retina.tip = np.array([0.011, 0])
    retina.sclera = -retina.tip
    assert rig.run(0.2).status.reason == "the tip force reached 11 mN"
    assert retina.depth < -0.3e-3


@pytest.mark.parametrize(("depth", "limit"), [(0.002, 0.035), (0.015, 0.01)])
@pytest.mark.parametrize("name", ROBOTS)
def test_too_much_force_on_the_tip_is_a_fault(name, depth, limit):
    rig = Rig.at_trocar(name, follows=True)
    rig.enter(depth)
    for force, state in ((0.9 * limit, ENABLED), (1.1 * limit, FAULT)):
        forces = ToolForces(np.array([rig.time]), np.zeros((1, 2)), np.array([[0, force]]), np.zeros(1))
        rig.controller.surroundings.add_forces(forces)
        assert rig.run(0.02).status.state is state
    assert rig.status.reason.startswith("the tip force reached")


def test_leaning_moves_the_shaft_sideways_with_its_pivot_but_never_in_the_retina():
    rig = in_eye()
    pivot = rig.steps[-1].pivot
    for _ in range(25):
        for _ in range(10):
            rig.controller.switch_mode("lean")
        rig.slide(0.01, 1e-4)
    assert spatial.length(rig.steps[-1].pivot - pivot) == pytest.approx(0.1e-3, abs=10e-6)
    assert rig.status.deviation < 15e-6
    Retina(rig).pierce()
    with pytest.raises(InputError, match="in the retina"):
        rig.controller.switch_mode("lean")


def test_the_pivot_follows_the_sclera_force_to_the_trocar_but_never_in_the_retina():
    rig = in_eye()
    trocar = rig.steps[-1].pivot + 0.4e-3 * rig.pose[:3, 1]
    rig.sense = lambda: rig.feel(*100 * (trocar - rig.steps[-1].pivot) @ rig.pose[:3, :2])
    for _ in range(150):
        rig.controller.switch_mode("follow")
        rig.slide(0.01, 1e-4)
    assert rig.steps[-1].pivot == pytest.approx(trocar, abs=10e-6)
    assert rig.status.deviation < 15e-6
    Retina(rig).pierce()
    with pytest.raises(InputError, match="cannot follow with the needle in the retina"):
        rig.controller.switch_mode("follow")
