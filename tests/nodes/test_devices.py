"""Swapped devices and a user's own node on the live graph."""

import subprocess
import sys
import time

import cv2
import numpy as np
import pyigtl
import pytest

from eyecell.devices.instruments import free_port
from eyecell.sim.needle_rig import NeedleRig
from support import clips
from support.igtl import image_message
from support.runs import PATIENCE, LiveRun, read_bag

pytestmark = [pytest.mark.graph, pytest.mark.usefixtures("ros_environment")]

REAL_TF_HASH = "e369d0f05a23ae52508854b66f6aa0437f3449d652e8cbf22d5abe85d020f087"


def test_the_emulator_and_a_folder_feed_the_same_topics_as_the_simulator(tmp_path):
    frames = clips.write_frames(tmp_path / "my frames", 8)
    with LiveRun(tmp_path / "out", "teleop", "fbg:=emulator-hyperion", f"camera:={frames}", "--duration", 1) as run:
        run.wait_for("running")
        assert run.finish() == 0, run.output
    assert {"fbg_interrogator", "microscope_camera"} <= set(run.nodes)
    assert "warning" not in run.output
    bag = read_bag(run.out / "bag", "/fbg/wavelengths", "/tool/forces", "/microscope/left/image_raw", "/retina/pose")
    assert sum(len(batch.offsets) for batch in bag["/fbg/wavelengths"]) == 1000
    assert np.abs(bag["/tool/forces"][-1].sclera).max() < 0.01
    assert [image.width for image in bag["/microscope/left/image_raw"]] == [640] * 8
    assert bag["/retina/pose"][-1].tracking


@pytest.mark.slow
def test_files_stand_in_for_a_stereo_pair_a_scanner_and_an_interrogator(tmp_path, tool):
    for side, tip in (("left", (300, 200)), ("right", (289, 200))):
        (tmp_path / side).mkdir()
        for index in range(6):
            cv2.imwrite(
                str(tmp_path / side / f"{index}.png"), cv2.circle(clips.view(np.eye(3)), tip, 12, (60, 200, 40), -1)
            )
    np.savetxt(tmp_path / "log.csv", np.tile(1e9 * np.ravel(tool.fbg.wavelengths), (400, 1)), delimiter=",", fmt="%.4f")
    volume, _ = NeedleRig(0).scan(-200e-6)
    np.savez(tmp_path / "volume.npz", volume.voxels, spacing=volume.spacing)
    devices = [
        f"camera:={tmp_path / 'left'}",
        f"devices.right_camera:={tmp_path / 'right'}",
        f"fbg:={tmp_path / 'log.csv'}",
    ]
    with LiveRun(
        tmp_path / "out",
        "teleop",
        *devices,
        f"oct:={tmp_path / 'volume.npz'}",
        "oct_scanner.loop:=true",
        "stereo:=detector",
        "tip_detector.method:=marker",
        "--duration",
        1,
    ) as run:
        assert run.finish() == 0, run.output
    bag = read_bag(run.out / "bag", "/microscope/tip", "/tool/forces", "/oct/needle")
    assert bag["/oct/needle"][-1].found
    assert bag["/microscope/tip"][-1].point.z == pytest.approx(0.2 - 1e-3, abs=2e-5)
    assert sum(len(batch.offsets) for batch in bag["/tool/forces"]) == 400


def test_a_scanner_on_openigtlink_is_tracked_and_drawn_for_rviz(tmp_path):
    volume, truth = NeedleRig(0).scan(-200e-6)
    wanted = ["/oct/needle", "/oct/b_scan", "/oct/surfaces", "/oct/needle_marker"]
    settings = ["camera:=external", f"recorder.topics:={wanted}", "--duration", 1]
    server = pyigtl.OpenIGTLinkServer(port := free_port(), local_server=True)
    try:
        with LiveRun(tmp_path / "out", "teleop", f"oct:=igtl://127.0.0.1:{port}", *settings) as run:
            run.wait_for("running")
            while run.process.poll() is None:
                server.send_message(image_message(volume), wait=False)
                time.sleep(0.1)
            assert run.finish() == 0, run.output
    finally:
        server.stop()
    needle, picture, cloud, marker = (read_bag(run.out / "bag", topic)[topic][-1] for topic in wanted)
    assert needle.depth == pytest.approx(truth.depth, abs=12e-6)
    assert (picture.encoding, picture.height) == ("bgr8", 640)
    assert cloud.data.view("<f4").reshape(cloud.width, 4)[:, 2].max() == pytest.approx(1.85e-3, abs=0.15e-3)
    assert marker.points[1].z == pytest.approx(needle.tip.z, abs=1e-6)


def test_a_users_node_moves_the_robot_and_steps_and_resets_the_simulator(tmp_path, ros_environment):
    with LiveRun(tmp_path / "out", "teleop", "--set", "rcm_controller.max_speed=4e-3") as run:
        run.wait_for("running")
        seen = run.finish_with_client("teleop_client.py", ros_environment)
    assert seen["urdf"].startswith("<robot")
    assert seen["tf_hash"] == REAL_TF_HASH
    assert seen["parameter"] == 0.004
    assert "needs a pivot" in seen["refusal"]
    assert np.subtract(seen["moved"], seen["start"]) == pytest.approx([0, -0.0005, 0], abs=2e-5)
    assert seen["registered"]
    assert seen["after_reset"] == {
        "stamp": 0.07,
        "tip": pytest.approx(seen["start"], abs=5e-6),
        "state": "DISABLED",
        "mode": "free",
    }
    assert "Traceback" not in run.output


def test_a_node_run_alone_names_an_unknown_parameter(ros_environment):
    command = [sys.executable, "-m", "eyecell.nodes", "tip_fusion", "--ros-args", "--disable-external-lib-logs"]
    result = subprocess.run(
        [*command, "-p", "tip_fusion.contact_forse:=0.1"],
        env=ros_environment | {"ROS_DOMAIN_ID": "19"},
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert result.returncode == 1
    [line] = result.stderr.splitlines()
    assert "did you mean 'tip_fusion.contact_force'" in line
