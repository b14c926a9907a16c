"""Reads and writes the YAML file of ROS's camera_calibration. The format is ROS's, so it has no version key."""

from pathlib import Path

from pydantic import ConfigDict

from eyecell.errors import InputError
from eyecell.files.text import format_yaml, read_yaml
from eyecell.geometry.lens import Lens, checked_lens
from eyecell.settings import Settings, validate


class _Matrix(Settings):
    model_config = ConfigDict(extra="ignore")

    data: tuple[float, ...]


class _Calibration(Settings):
    model_config = ConfigDict(extra="ignore")

    image_width: int
    image_height: int
    camera_matrix: _Matrix
    distortion_model: str = "plumb_bob"
    distortion_coefficients: _Matrix = _Matrix(data=())


def read_camera(path: Path) -> Lens:
    file = validate(_Calibration, read_yaml(path), str(path))
    try:
        size = file.image_width, file.image_height
        return checked_lens(size, file.camera_matrix.data, file.distortion_model, file.distortion_coefficients.data)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def write_camera(path: Path, lens: Lens) -> None:
    """Writes the calibration of a lens without distortion."""
    rows = lens.matrix.tolist()
    content = {
        "image_width": lens.size[0],
        "image_height": lens.size[1],
        "camera_name": "eyecell",
        "camera_matrix": {"rows": 3, "cols": 3, "data": [value for row in rows for value in row]},
        "distortion_model": "plumb_bob",
        "distortion_coefficients": {"rows": 1, "cols": 5, "data": [0] * 5},
        "rectification_matrix": {"rows": 3, "cols": 3, "data": [1, 0, 0, 0, 1, 0, 0, 0, 1]},
        "projection_matrix": {"rows": 3, "cols": 4, "data": [value for row in rows for value in (*row, 0)]},
    }
    path.write_text(format_yaml(content), encoding="utf-8")
