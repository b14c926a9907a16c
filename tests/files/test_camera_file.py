import cv2
import numpy as np
import pytest

from eyecell.errors import EyecellError
from eyecell.files.camera_file import read_camera
from support.runs import eyecell

CAMERA = """image_width: 640
image_height: 480
camera_name: scope
camera_matrix: {rows: 3, cols: 3, data: [3e2, 0, 320, 0, 301, 240, 0, 0, 1]}
distortion_model: plumb_bob
distortion_coefficients: {rows: 1, cols: 5, data: [-0.2, 0.05, 0, 0, 0]}
"""


def test_a_calibration_reads_the_same_as_windows_saves_it(tmp_path):
    (tmp_path / "camera.yaml").write_text(CAMERA, encoding="utf-16", newline="\r\n")
    lens = read_camera(tmp_path / "camera.yaml")
    assert (lens.size, lens.pinhole.tolist(), lens.distortion) == (
        (640, 480),
        [300, 301, 320, 240],
        (-0.2, 0.05, 0, 0, 0),
    )


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("image_width: 640", "", "image_width is missing"),
        ("image_width: 640", "image_width: 64000", "each side must be"),
        ("3e2", "0", "is it calibrated"),
        ("3e2", ".nan", "finite"),
        ("3e2, ", "", "nine numbers"),
        ("320", "960", "principal point"),
        ("plumb_bob", "equidistant", "'equidistant' with 5"),
    ],
)
def test_a_bad_calibration_is_named_with_the_cause(tmp_path, old, new, cause):
    (tmp_path / "camera.yaml").write_text(CAMERA.replace(old, new))
    with pytest.raises(EyecellError, match=f"camera.yaml.*{cause}"):
        read_camera(tmp_path / "camera.yaml")


def test_a_calibration_of_another_size_is_refused_before_any_folder_is_made(tmp_path):
    (tmp_path / "camera.yaml").write_text(CAMERA)
    cv2.imwrite(str(tmp_path / "0.png"), np.zeros((240, 320), np.uint8))
    result = eyecell("reconstruct", ".", "--camera", "camera.yaml", cwd=tmp_path)
    assert result.stderr.endswith("camera.yaml: the camera is calibrated for 640x480, but the image is 320x240\n")
    assert not (tmp_path / "runs").exists()
