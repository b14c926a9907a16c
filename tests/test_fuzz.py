"""Seeded mutations of a sound input, for each of eyecell's own parsers. EYECELL_FUZZ sets how many."""

import faulthandler
import io
import random
import struct
import sys

import numpy as np
import pytest

from eyecell.cell import load_settings
from eyecell.core.resources import share_dir
from eyecell.devices import hyperion, igtl, sm130
from eyecell.errors import EyecellError
from eyecell.files.bags.truncated import read_truncated
from eyecell.files.bags.writer import BagWriter
from eyecell.files.camera_file import read_camera
from eyecell.files.gratings.log import open_log
from eyecell.files.tables import LENGTH, read_named_columns
from eyecell.files.tool import load_tool
from eyecell.files.volumes.reader import read_volume, to_volume
from eyecell.files.volumes.settings import ScannerSettings
from eyecell.messages.typestore import cell_typestore
from eyecell.posegraph.g2o import read_graph
from eyecell.robots.catalogue import RobotSettings, load_robot
from eyecell.vision.map_file import read_map
from eyecell.vision.settings import SlamSettings
from support.fuzzing import ROUNDS, mutate
from support.urdf_arms import urdf_arm

HANG = 300


def saved_array():
    stream = io.BytesIO()
    np.savez(stream, volume=np.zeros((64, 2, 16), np.uint16), spacing=np.full(3, 5e-6))
    return stream.getvalue()


def saved_bag(folder):
    bag = BagWriter(folder / "bag", cell_typestore(), "")
    for time in range(3):
        bag.write("/word", "std_msgs/msg/String", False, time, b"\0\1\0\0\2\0\0\0a\0")
        bag.flush()
    bag.close()
    return (folder / "bag/bag.mcap").read_bytes()


def read_stream(take, parse):
    def read(path):
        buffer, results = bytearray(path.read_bytes()), []
        while (message := take(buffer)) is not None:
            results.append(parse(message))
        return results

    return read


def parse_scan(message):
    return to_volume(igtl.parse_image(memoryview(message)[igtl.HEADER.size :]), ScannerSettings(), 0.0)


def shipped(name):
    return (share_dir() / "config" / name).read_bytes()


SM130 = sm130.HEADER.pack(2, 0, 0, 0, 7, 0, 1, 0, 100, 10**6) + struct.pack("<2I", 1530 * 10**6, 1540 * 10**6)
PEAKS = hyperion.PEAKS.pack(hyperion.PEAKS.size, 7, 1, 0, 1, *[0] * 15) + struct.pack("<d", 1530.0)
STEPS = (5e-3 * np.eye(3)).ravel()
SCAN = igtl.IMAGE.pack(1, 1, 3, 2, 1, 16, 64, 1, *STEPS, 0, 0, 0, 0, 0, 0, 16, 64, 1) + bytes(1024)
CAMERA = b"""image_width: 640
image_height: 480
camera_matrix: {rows: 3, cols: 3, data: [500, 0, 320, 0, 500, 240, 0, 0, 1]}
distortion_model: plumb_bob
distortion_coefficients: {data: [0.1, 0, 0, 0, 0]}
"""
RIGID = b"VERTEX_SE2 0 0 0 0\nFIX 0\nEDGE_SE2 0 1 1 0 0.1 1 0 0 1 0 1\nEDGE_SE2 1 2 1 0 0.1 1 0 0 1 0 1\n"
AFFINE = b"Vertex 0 1 0 0 1 0 0\nEdge 0 1 1 0 0 1 5 0 1 0 0 0 0 0 1 0 0 0 0 1 0 0 0 1 0 0 1 0 1\n"
PLAIN_LOG = b"time,a,b\n" + b"".join(b"0.00%d,1530.1,1540.2\n" % row for row in range(6))
PEAKS_LOG = b"Date: 1/2/2020\nTimestamp\t# CH 1\t# CH 2\n" + b"".join(
    b"1/2/2020 10:00:00.00%d\t2\t1\t1530.1\t1540.2\t1550.3\n" % row for row in range(6)
)


def read_log(path):
    return list(open_log(path, None, 1000.0, lambda _: None).batches)


PARSERS = {
    "cell.yaml": (shipped("hardware.yaml"), lambda path: load_settings(path)),
    "tool.yaml": (shipped("tools/three_zone.yaml"), lambda path: load_tool(str(path))),
    **{
        f"{name}.yaml": (
            shipped(f"robots/{name}.yaml"),
            lambda path, name=name: load_robot(RobotSettings(name=name, file=str(path))),
        )
        for name in ("hybrid", "sher", "micron")
    },
    "arm.urdf": (shipped("robots/six_joint.urdf"), lambda path: urdf_arm("six_joint", robot=str(path))),
    "camera.yaml": (CAMERA, read_camera),
    "rigid.g2o": (RIGID, read_graph),
    "affine.g2o": (AFFINE, read_graph),
    "plain.csv": (PLAIN_LOG, read_log),
    "peaks.txt": (PEAKS_LOG, read_log),
    "table.csv": (
        b'x_mm;"y (mm)"\n1,5;2\n3;"4"\n',
        lambda path: read_named_columns(path, {"x": LENGTH}, {"y": LENGTH}),
    ),
    "map.npz": ((share_dir() / "tests/vision/map_version_1.npz").read_bytes(), lambda p: read_map(p, SlamSettings())),
    "volume.npz": (saved_array(), lambda path: read_volume(path, ScannerSettings())),
    "cut.mcap": (saved_bag, lambda path: list(read_truncated(path))),
    "sm130": (2 * (b"%010d" % len(SM130) + SM130), read_stream(sm130.take_reply, sm130.parse_sample)),
    "hyperion": (
        2 * (hyperion.FRAME.pack(0, 0, 0, len(PEAKS)) + PEAKS),
        read_stream(hyperion.take_response, hyperion.parse_peaks),
    ),
    "igtl": (
        igtl.HEADER.pack(1, b"IMAGE", b"", 0, 0, len(SCAN), 0) + SCAN,
        read_stream(igtl._take_message, parse_scan),
    ),
}


@pytest.mark.parametrize("name", PARSERS)
def test_a_damaged_input_is_read_or_refused_in_one_line(name, tmp_path):
    (sound, read), path, rng = PARSERS[name], tmp_path / name, random.Random(name)
    path.write_bytes(sound := sound(tmp_path) if callable(sound) else sound)
    assert read(path)
    faulthandler.dump_traceback_later(HANG, exit=True, file=sys.__stderr__)
    try:
        for _ in range(ROUNDS):
            path.write_bytes(mutate(sound, rng))
            try:
                read(path)
            except EyecellError as error:
                assert "\n" not in str(error)  # noqa: PT017
    finally:
        faulthandler.cancel_dump_traceback_later()


def test_aliases_that_multiply_are_refused_without_being_expanded(tmp_path):
    levels = [f"  - &l{level} [{', '.join([f'*l{level - 1}'] * 9)}]" for level in range(1, 12)]
    (tmp_path / "bomb.yaml").write_text("\n".join(["laser:\n no_go:\n  - &l0 [1, 2, 3]", *levels]))
    with pytest.raises(EyecellError, match="no_go"):
        load_settings(tmp_path / "bomb.yaml")
