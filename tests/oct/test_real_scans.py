"""The tables of `eyecell oct` on real B-scans, against their references."""

import csv

import cv2
import numpy as np
import pytest

from eyecell.files.volumes.reader import ScannerSettings, list_volumes, read_volume
from eyecell.jobs.oct import run_oct
from eyecell.oct.layer import fill_layer
from eyecell.oct.settings import OctSettings
from eyecell.oct.tracker import NeedleTracker
from eyecell.signals import OctVolume

INJECTION, OEDEMA = np.array([9.6e-6, 25e-6, 11.6e-6]), np.array([3.87e-6, 120e-6, 11.4e-6])


def read_rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def as_volume(image, spacing):
    return OctVolume(0.0, image[:, None], spacing, np.eye(4))


def scans_of(folder):
    return {path: cv2.imread(str(path), cv2.IMREAD_GRAYSCALE) for path in sorted((folder / "scans").iterdir())}


@pytest.mark.parametrize(
    ("name", "spacing", "right", "wrong", "needles"),
    [("oct_oedema", OEDEMA, 0.95, 0.01, 0), ("oct_injection", INJECTION, 0.85, 0.05, 9)],
)
def test_the_sure_columns_match_the_reference(data, tool, tmp_path, name, spacing, right, wrong, needles):
    volumes = [
        (path.relative_to(path.parent), as_volume(scan, spacing)) for path, scan in scans_of(data / name).items()
    ]
    run_oct(volumes, 1, NeedleTracker(OctSettings(), tool.needle), tmp_path, pytest.fail)
    found = {(row["source"], row["column"]): row for row in read_rows(tmp_path / "layers.csv")}
    pairs = [(found[row["source"], row["column"]], row) for row in read_rows(data / name / "layers.csv")]
    for row, sure in (("ilm_row", "ilm_sure"), ("rpe_row", "rpe_sure")):
        errors = spacing[0] * np.abs([float(a[row]) - float(b[row]) for a, b in pairs if a[sure] == "1"])
        assert np.sum(errors <= 30e-6) >= right * len(pairs)
        assert np.sum(errors > 60e-6) <= wrong * len(pairs)
    assert sum(row["tip_x"] != "" for row in read_rows(tmp_path / "needle.csv")) == needles


@pytest.mark.parametrize("mirrored", [False, True])
def test_a_needle_is_followed_into_the_retina_in_scans_that_are_stored_one_to_a_file(data, tool, tmp_path, mirrored):
    tips = np.array([[row["column"], row["row"]] for row in read_rows(data / "oct_injection/tips.csv")], float)
    for path, scan in scans_of(data / "oct_injection").items():
        np.savez(tmp_path / path.stem, scan=(scan[:, ::-1] if mirrored else scan)[:, None], spacing=INJECTION)
    if mirrored:
        tips[:, 0] = scan.shape[1] - 1 - tips[:, 0]
    tracker, settings = NeedleTracker(OctSettings(), tool.needle), ScannerSettings(position=(0, 0, 0), rpy=(0, 0, 0))
    needles = [tracker.update(read_volume(path, settings)) for path in list_volumes(tmp_path)]
    errors = np.linalg.norm([needle.tip[[0, 2]] for needle in needles] - tips * INJECTION[[2, 0]], axis=1)
    # The last label lies short of where the needle's echo and its shadow end.
    assert errors[:8].max() < 100e-6
    assert all(error < 2 * needle.sigma for error, needle in zip(errors[:8], needles, strict=False))
    assert all(needle.rpe_sure and (needle.axis[0] < 0) == mirrored for needle in needles)
    assert needles[0].depth < 0 < needles[-1].depth
    assert np.all(np.diff([needle.clearance for needle in needles]) < 0)


def test_a_real_mirror_image_alone_is_neither_needle_nor_retina(data, tool):
    tracker = NeedleTracker(OctSettings(), tool.needle)
    for scan in scans_of(data / "oct_injection").values():
        assert not tracker.update(as_volume(scan[:, :100], INJECTION)).found
        assert len(tracker.surfaces.ilm) == len(tracker.surfaces.rpe) == 0


def test_healthy_retinas_match_their_labels_and_show_no_needle(data, tool):
    tracker, spacing, errors = NeedleTracker(OctSettings(), tool.needle), np.array([4e-6, 8e-6, 8e-6]), []
    for path, scan in scans_of(data / "oct_retina").items():
        assert not tracker.update(as_volume(scan, spacing)).found
        label = cv2.imread(str(path.parents[1] / "labels" / path.name))
        bands = np.array([label.any(axis=2), (label == (255, 0, 255)).all(axis=2)])
        found = [
            fill_layer(points, (1, 750), spacing[1:])[0] for points in (tracker.surfaces.ilm, tracker.surfaces.rpe)
        ]
        errors.append(np.abs(found / spacing[0] - bands.argmax(axis=1))[:, bands.any(axis=1).all(axis=0)])
    assert np.all(np.hstack(errors).mean(axis=1) < [2, 3])
