import numpy as np
import pytest

from eyecell.cell import load_settings
from eyecell.errors import InputError
from eyecell.geometry import spatial
from eyecell.geometry.microscope import Microscope
from eyecell.geometry.registration import register_microscope, register_oct
from support.runs import eyecell

RNG = np.random.default_rng(0)
ROBOT = RNG.uniform(-1e-3, 1e-3, (40, 3)) * [1, 1, 0.4] + [0, 0, -0.012]
SCANNER = spatial.from_rpy((1e-3, 2e-3, -0.011), (3.1, 0.05, 0.7))
SEEN = spatial.apply(spatial.invert(SCANNER), ROBOT) + RNG.normal(0, 5e-6, ROBOT.shape)
MICROSCOPE = Microscope(position=(2e-4, -3e-4, -0.012), rpy=(0.04, -0.03, 2.9), pixel_size=7e-6)


def pixels_of(points, microscope):
    rays = spatial.apply(spatial.invert(microscope.camera_pose()), points) @ microscope.intrinsics(800, 608).T
    return rays[:, :2] / rays[:, 2:]


def test_the_scanners_pose_is_fitted_through_wrong_and_missing_tips(tmp_path):
    rows = np.hstack([SEEN, 1e3 * ROBOT]).astype(str)
    rows[:6, 2], rows[6, :3] = "0.003", ""
    header = "tip_x,tip_y,tip_z,robot_x_mm,robot_y_mm,robot_z_mm"
    np.savetxt(tmp_path / "places.csv", rows, "%s", ",", header=header, comments="")
    result = eyecell("calibrate", "oct", "places.csv", "--out", "out", cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    fitted = load_settings(tmp_path / "out/cell.yaml").oct_scanner
    pose = spatial.from_rpy(fitted.position, fitted.rpy)
    assert spatial.apply(pose, SEEN) == pytest.approx(spatial.apply(SCANNER, SEEN), abs=6e-6)


def test_the_microscopes_scale_and_pose_are_fitted(tmp_path):
    pixels = pixels_of(ROBOT, MICROSCOPE) + np.random.default_rng(1).normal(0, 0.3, (40, 2))
    pixels[3] += 80
    np.savetxt(tmp_path / "places.csv", np.hstack([pixels, ROBOT]), delimiter=";", header="u;v;robot_x;robot_y;robot_z")
    result = eyecell("calibrate", "microscope", "places.csv", "--size", "800x608", "--out", "out", cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    fitted = load_settings(tmp_path / "out/cell.yaml").microscope
    assert fitted.pixel_size == pytest.approx(7e-6, rel=2e-3)
    assert pixels_of(ROBOT, fitted) == pytest.approx(pixels_of(ROBOT, MICROSCOPE), abs=0.5)


@pytest.mark.parametrize(
    ("seen", "robot", "message"),
    [
        (SEEN[:3], ROBOT[:3], "at least 4"),
        (SEEN, ROBOT * [1, 0, 0], "on one line"),
        (2 * SEEN, ROBOT, r"moves 0\.5\d* times as far"),
    ],
)
def test_places_that_fix_no_pose_are_refused(seen, robot, message):
    with pytest.raises(InputError, match=message):
        register_oct(seen, robot)


def test_a_mirrored_image_is_named():
    with pytest.raises(InputError, match="mirrored"):
        register_microscope(pixels_of(ROBOT, MICROSCOPE)[:, ::-1], ROBOT, (800, 608), Microscope())
