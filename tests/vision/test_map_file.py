from pathlib import Path

import numpy as np
import pytest

from eyecell.errors import InputError, OutputError
from eyecell.signals import Stamped
from eyecell.vision.settings import SlamSettings
from eyecell.vision.slam import VesselSlam
from support.clips import errors, mapped, motion, started, view


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    slam, path = started(), tmp_path_factory.mktemp("maps") / "œil gauche.map"
    slam.save(path)
    return slam, path


def test_a_loaded_map_is_the_saved_one_and_keeps_its_coordinates(saved):
    original, path = saved
    slam = VesselSlam(SlamSettings(map=str(path)))
    assert np.mean(mapped(slam) == mapped(original)) > 0.999
    assert slam.vessel_map(0).corner == pytest.approx(original.vessel_map(0).corner)
    assert not slam.update(Stamped(0.0, view(np.eye(3))[::-1].copy())).tracking
    assert errors(slam.update(Stamped(0.1, view(motion(120, 70, -8)))).map_from_image, motion(120, 70, -8))[0] < 0.5


def test_a_map_of_format_version_1_still_opens():
    slam = VesselSlam()
    slam.load(Path(__file__).with_name("map_version_1.npz"))
    pose = slam.update(Stamped(0.0, view(motion(10, 6))[:240, :320]))
    assert pose.tracking
    assert pose.map_from_image[:2, 2] == pytest.approx([10, 6], abs=0.5)


def test_after_a_reset_the_next_frame_is_the_first():
    slam = started()
    slam.reset()
    assert not mapped(slam).any()
    assert slam.centrelines(0).lines == []
    assert slam.update(Stamped(1.0, view(motion(50, 0)))).map_from_image == pytest.approx(np.eye(3))


def test_saving_replaces_no_file_unasked_and_needs_a_map(saved, tmp_path):
    slam, path = saved[0], tmp_path / "notes.npz"
    path.write_text("precious")
    with pytest.raises(OutputError, match="exists"):
        slam.save(path)
    with pytest.raises(InputError, match="no map yet"):
        VesselSlam().save(path, overwrite=True)
    with pytest.raises(OutputError, match="No such file"):
        slam.save(tmp_path / "missing/map.npz")
    assert path.read_text() == "precious"
    slam.save(path, overwrite=True)
    assert [file.name for file in tmp_path.iterdir() if file.stat().st_size > 1000] == ["notes.npz"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"eyecell_map_version": 3}, "format version 3; this eyecell reads 1 to 2"),
        ({"texture": np.zeros((4, 4))}, "texture has the wrong shape"),
        ({"texture_cell": 0}, "texture has the wrong shape or values"),
        ({"contrast": np.zeros((4, 4))}, "contrast has the wrong shape"),
        ({"pose": np.full((3, 3), np.nan)}, "pose has the wrong shape or values"),
        ({"pose": np.zeros((3, 3))}, "out of range"),
        ({"frame": np.array([640, 480, 0])}, "out of range"),
        ({"drift": np.array([print])}, "is not an eyecell map"),
        (None, "is damaged"),
    ],
)
def test_a_bad_file_is_named_and_leaves_the_running_map_alone(saved, tmp_path, change, cause):
    slam, path = saved
    if change is None:
        (tmp_path / "bad.npz").write_bytes(path.read_bytes()[:-900])
    else:
        np.savez(tmp_path / "bad.npz", **{**np.load(path), **change})
    with pytest.raises(InputError, match=rf"bad\.npz.*{cause}"):
        slam.load(tmp_path / "bad.npz")
    assert mapped(slam).any()
