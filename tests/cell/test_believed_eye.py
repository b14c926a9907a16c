"""The drawings of the eye as the cell believes it to be."""

from dataclasses import replace

import numpy as np
import pytest

from eyecell.cell import believed_eye, load_settings
from eyecell.cell.believed_eye import BelievedEye, model_from_settings
from eyecell.cell.eye_drawings import draw_outline, draw_retina
from eyecell.cell.run_log import RunLog
from eyecell.evaluation.reports.believed_eye import draw_believed_eye, picture_of_run
from support.believed_eyes import CENTRE, height_at, long_eye

EYE, NOWHERE = long_eye(), np.full(3, np.nan)


def colour_at(eye, x, y):
    points, colours = eye.retina_cloud(201)
    return colours[np.linalg.norm(points[:, :2] - [x, y], axis=1).argmin()]


def test_the_wall_is_as_long_as_the_model_says():
    assert np.ptp(EYE.wall().reshape(-1, 3), axis=0) == pytest.approx([0.024, 0.024, 0.027])


def test_the_plan_moves_with_the_retina_and_lies_on_it_and_not_in_the_focal_plane():
    assert EYE.targets()[0][0] == pytest.approx([-1e-3, 1e-3, height_at(-1e-3, 1e-3)], abs=5e-6)


def test_the_colour_shows_the_uncertainty_and_the_vessels():
    assert colour_at(EYE, *CENTRE[:2]) == pytest.approx(believed_eye.SIGMA_COLOURS[0], abs=3)
    assert colour_at(EYE, -4.2e-3, -0.5e-3) == pytest.approx(believed_eye.SIGMA_COLOURS[-1], abs=3)
    assert colour_at(EYE, 2e-3, 1.5e-3) == pytest.approx(believed_eye.VESSEL, abs=3)


def test_what_is_not_known_is_left_out():
    early = replace(EYE, model=replace(EYE.model, trocar=NOWHERE), pose=None)
    assert (list(EYE.zones()), early.zones(), early.trocar(), len(early.targets()[0])) == (["fovea"], {}, None, 0)
    assert draw_believed_eye(early, []).data_url().startswith("data:image/jpeg")


def test_without_a_model_the_guards_sphere_is_drawn_and_the_report_has_no_picture(tmp_path):
    eye = BelievedEye(model_from_settings(load_settings().rcm_controller.guard))
    assert (len(draw_outline(0.0, eye).groups), eye.lens()) == (1, None)
    assert picture_of_run(tmp_path, RunLog([])) == []


@pytest.mark.parametrize(
    "changes",
    [
        {"radius": 0.0},
        {"centre": NOWHERE},
        {"depth": 1e9},
        {"retina": np.zeros((0, 0, 3)), "sigmas": np.zeros((0, 0))},
        {"retina": np.full((21, 21, 3), 1e-3)},
        {"sigmas": np.zeros((3, 3))},
    ],
)
def test_a_malformed_model_draws_nothing(changes):
    eye = replace(EYE, model=replace(EYE.model, **changes))
    assert (draw_outline(0.0, eye).groups, len(draw_retina(0.0, eye).groups[0][0])) == ([], 0)


def test_rviz_gets_the_colours_as_blue_green_red():
    assert believed_eye.TROCAR[::-1] in [colour for _, colour in draw_outline(0.0, EYE).groups]
    assert list(believed_eye.VESSEL[::-1]) in draw_retina(0.0, EYE).groups[0][1].tolist()
