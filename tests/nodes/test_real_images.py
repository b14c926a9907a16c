"""The live cell on images that the simulator did not draw."""

import json

import cv2
import numpy as np
import pytest

from eyecell.sim.needle_rig import NeedleRig
from support import clips, surgery
from support.runs import LiveRun, eyecell

pytestmark = pytest.mark.graph

COUNTS = ("frames", "retina_tracked_share", "tip_seen_share", "volumes", "needle_found_share")
CHANGES = ("retina_change_max_px", "tip_pixel_change_max_px", "needle_change_max_um")


def run_and_evaluate(frames, scans, seconds, out):
    """Returns the live run's figures, after checking that it and the evaluation of its bag agree."""
    with LiveRun(out / "live", "teleop", f"camera:={frames}", f"oct:={scans}", "--duration", seconds) as run:
        assert run.finish() == 0, run.output
    assert "Tracked in real images" in run.output
    assert "no data" not in run.output + (run.out / "report.html").read_text(encoding="utf-8")
    assert eyecell("eval", run.out, "--out", out / "again").returncode == 0
    live, again = (json.loads((out / name / "metrics.json").read_text()) for name in ("live", "again"))
    assert [again[key] for key in COUNTS] == [live[key] for key in COUNTS]
    assert max(again[key] for key in CHANGES) < 1e-3
    assert live["needle_depth_error_max_um"] is again.get("needle_depth_error_max_um") is None
    return live


def test_every_played_frame_is_tracked_and_reported_and_the_bag_gives_the_same(tmp_path):
    (frames := tmp_path / "frames").mkdir()
    for index in range(20):
        image = surgery.operation(surgery.faint_vessels(clips.motion(index, 0)), tip=(350, 190 + index), seed=index)
        cv2.imwrite(str(frames / f"{index}.png"), image)
    volume, _ = NeedleRig(0).scan(-200e-6)
    np.savez(tmp_path / "volume.npz", volume.voxels, spacing=volume.spacing)
    live = run_and_evaluate(frames, tmp_path / "volume.npz", 0.7, tmp_path)
    assert [live[key] for key in COUNTS] == [20, 100, 100, 1, 100]


@pytest.mark.slow
def test_a_real_operation_and_a_real_injection_are_tracked_live(data, tmp_path):
    (scans := tmp_path / "scans").mkdir()
    for path in (data / "oct_injection/scans").iterdir():
        np.savez(scans / path.stem, cv2.imread(str(path), 0)[:, None], spacing=[9.6e-6, 25e-6, 11.6e-6])
    live = run_and_evaluate(data / "surgery/1/frames", scans, 13.5, tmp_path)
    assert (live["frames"], live["volumes"]) == (402, 9)
    assert min(live[key] for key in COUNTS if key.endswith("share")) > 88
