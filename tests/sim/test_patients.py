import numpy as np
import pytest

from eyecell.cell import load_settings
from eyecell.files.tool import load_tool
from eyecell.geometry import spatial
from eyecell.robots.catalogue import load_robot
from eyecell.settings import override
from eyecell.sim import optics, rhythm
from eyecell.sim.anatomy import LENS_HEIGHT, RADIUS, TROCAR, Anatomy, create_anatomy
from eyecell.sim.contacts import RetinaContact, WallContact
from eyecell.sim.eye import EyeShape
from eyecell.sim.settings import SimSettings
from eyecell.sim.world import World

POPULATION = [SimSettings(patient=number) for number in range(1, 201)]
AT_REST = EyeShape(np.eye(4), 0.0, np.zeros(3))


@pytest.mark.parametrize(
    ("value", "low", "high"),
    [
        (lambda sim: sim.eye.axial_length, 0.0215, 0.028),
        (lambda sim: sim.eye.centre[1], -1e-3, 1e-3),
        (lambda sim: np.linalg.norm(sim.eye.trocar_offset), 0, 1e-3),
        (lambda sim: sim.eye.thickness, 160e-6, 400e-6),
        (lambda sim: sim.eye.pulse, 3e-6, 25e-6),
        (lambda sim: 60 * sim.eye.heart_rate, 50, 110),
        (lambda sim: sim.eye.breath, 10e-6, 100e-6),
        (lambda sim: sim.backlash, 0, 30e-6),
        (lambda sim: np.linalg.norm(sim.errors.oct_shift), 0, 0.3e-3),
        (lambda sim: np.degrees(np.linalg.norm(sim.errors.robot_turn)), 0, 1),
        (lambda sim: sim.errors.stiffness, 0.7, 1.3),
    ],
)
def test_patients_fill_each_range_and_stay_inside_it(value, low, high):
    values, margin = [value(sim) for sim in POPULATION], (high - low) / 20
    assert low <= min(values) < low + margin
    assert high - margin < max(values) <= high


def test_patient_0_is_the_nominal_eye():
    eye = SimSettings().eye
    assert (eye.axial_length, eye.centre, eye.thickness, eye.disease) == (0.024, (0, 0, 0), 250e-6, "none")
    assert (eye.piercing_dimple, eye.pulse, eye.breath, eye.optics) == (80e-6, 6e-6, 30e-6, False)


def test_a_given_key_overrides_its_draw_even_at_its_nominal_value_and_changes_no_other():
    drawn = load_settings(None, [("sim.patient", 7)]).sim.patient_values
    settings = override(load_settings(None, [("sim.eye.axial_length", 0.024)]), {"sim.patient": 7})
    assert drawn["sim.eye.axial_length"] != 0.024
    assert settings.sim.patient_values == drawn | {"sim.eye.axial_length": 0.024}


def test_a_saved_run_repeats_its_patient_and_draws_another_anew(tmp_path):
    settings, file = load_settings(None, [("sim.patient", 7), ("sim.backlash", 1e-5)]), tmp_path / "settings.yaml"
    file.write_text(settings.to_yaml())
    assert load_settings(file).sim.patient_values == settings.sim.patient_values
    assert (
        load_settings(file, [("sim.patient", 8)]).sim.patient_values
        == SimSettings(patient=8, backlash=1e-5).patient_values
    )


def test_the_back_of_a_long_eye_grows_and_its_trocar_stays_on_the_sclera():
    anatomy = create_anatomy(SimSettings(eye={"axial_length": 0.027, "trocar_offset": (0, 1e-3, 0.5e-3)}))
    assert EyeShape(np.eye(4), 0.0, np.zeros(3), anatomy).layers_at(0, 0)[0] == pytest.approx(-0.015, abs=25e-6)
    assert spatial.length(anatomy.trocar) == pytest.approx(RADIUS, abs=2e-6)
    assert anatomy.trocar[1] > 0.9e-3


@pytest.mark.parametrize(
    ("disease", "thinnest", "thickest"), [("oedema", 550, 630), ("atrophy", 125, 175), ("none", 225, 275)]
)
def test_a_disease_changes_the_thickness_at_the_default_target(disease, thinnest, thickest):
    anatomy = create_anatomy(SimSettings(eye={"disease": disease, "severity": 1}))
    ilm, rpe = EyeShape(np.eye(4), 0.0, np.zeros(3), anatomy).layers_at(-1.3e-3, -0.4e-3)
    assert thinnest <= 1e6 * (ilm - rpe) <= thickest


def test_the_optics_scale_with_the_axial_length_and_can_be_inverted():
    points = np.array([[1e-4, 0, -0.0095], [1e-4, 0, -0.016], [4e-3, 1e-3, -0.011]])
    seen = optics.apparent(points, np.zeros(3))
    assert seen[:2, 0] / 1e-4 == pytest.approx([1.14, 0.835], abs=0.01)
    assert optics.rays(seen, np.zeros(3))[0] == pytest.approx(points, abs=1e-7)


def test_a_drawn_pulse_varies_from_beat_to_beat_and_rises_faster_than_it_falls():
    pulse = rhythm.Rhythm(rhythm.PULSE, 1.0, 0.05, 0.0, seed=1)
    wave = np.array([pulse.at(time) for time in np.arange(0, 60, 0.002)])
    beats = 0.002 * np.diff(np.flatnonzero((wave[:-1] < -0.5) & (wave[1:] >= -0.5)))
    assert (beats.mean(), beats.std()) == pytest.approx((1.0, 0.05), abs=0.02)
    assert np.mean(np.diff(wave) > 0) < 0.35


def test_backlash_keeps_the_tip_behind_the_encoders():
    robot, tool = load_robot(load_settings(None, [("robot", "sher")]).robot), load_tool("")
    world = World(SimSettings(backlash=30e-6), robot, tool, np.random.default_rng(0))
    down, rest, up = (world.arm.joints + step * np.eye(5)[2] for step in (1e-4, 0, -1e-4))
    heights = [world.advance(0.0, joints).truth.unbent[2, 3] for joints in (down, rest, up, rest)]
    assert abs(heights[1] - heights[3]) == pytest.approx(30e-6, abs=1e-7)


@pytest.mark.parametrize(
    ("path", "touched"),
    [
        ([1.1 * TROCAR, 0.99 * TROCAR, (0, 0, -0.01)], ""),
        ([1.1 * TROCAR, 0.99 * TROCAR + (0, 0.7e-3, 0)], "sclera"),
        ([1.1 * TROCAR, 0.99 * TROCAR, (-4e-3, 0, LENS_HEIGHT - 3e-3)], "lens"),
        ([1.1 * TROCAR, 0.99 * TROCAR, (0, 0.0119, 0), (0, 0.0121, 0)], "wall"),
        ([1.1 * TROCAR, 0.99 * TROCAR, 1.01 * TROCAR], ""),
    ],
)
def test_the_tool_touches_the_sclera_the_lens_and_the_wall(path, touched):
    contact = WallContact(0.25e-3)
    for tip in path:
        contact.update(AT_REST, np.array(tip), Anatomy().trocar)
    assert contact.touched == touched


def test_the_ilm_gives_by_its_dimple_before_it_is_pierced():
    contact, up = RetinaContact(SimSettings(eye={"piercing_dimple": 200e-6}), 0.01), np.array([0.5, 0])
    pressing = contact.update(190e-6, 300e-6, 1.0, up)
    assert not contact.pierced
    after = [contact.update(210e-6, 300e-6, 1.0, up) for _ in range(30)][-1]
    assert contact.pierced
    assert 0 < after[0] < pressing[0] / 5
