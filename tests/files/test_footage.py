import socket
import threading

import cv2
import numpy as np
import pytest
from PIL import Image

from eyecell.devices.camera import open_camera
from eyecell.errors import DeviceError, InputError
from eyecell.files.footage import open_footage


def flat(level):
    return np.full((48, 64, 3), level, np.uint8)


def test_a_folder_is_read_in_natural_order_without_its_other_files(tmp_path):
    for name, level in (("f10.PNG", 30), ("f2.png", 20), ("F1.png", 10), ("._f3.png", 99)):
        (tmp_path / name).write_bytes(cv2.imencode(".png", flat(level))[1])
    (tmp_path / "f2.json").write_text("{}")
    assert [(stamp, frame[0, 0, 0]) for stamp, frame in open_footage(tmp_path, 10).frames] == [
        (0, 10),
        (0.1, 20),
        (0.2, 30),
    ]


def test_a_12_bit_image_and_one_with_alpha_read_like_plain_ones(tmp_path):
    cv2.imwrite(str(tmp_path / "1.tif"), np.full((48, 64), 200 * 16, np.uint16))
    cv2.imwrite(str(tmp_path / "2.png"), np.full((48, 64, 4), 200, np.uint8))
    deep, clear = (frame for _, frame in open_footage(tmp_path, 30).frames)
    assert (deep.dtype, deep.max()) == (np.uint8, pytest.approx(200, abs=1))
    assert np.array_equal(clear, flat(200))


def test_a_damaged_or_huge_image_keeps_its_place_with_the_reason(tmp_path):
    (tmp_path / "1.png").write_bytes(b"not an image")
    Image.new("1", (9000, 10)).save(tmp_path / "2.png")
    damaged, huge = (str(frame) for _, frame in open_footage(tmp_path, 30).frames)
    assert "1.png: it is damaged" in damaged
    assert "the limit is 8192" in huge


def test_a_video_gives_its_frames_at_its_own_rate(tmp_path):
    path = tmp_path / "clip é.avi"
    writer = cv2.VideoWriter(str(path), cv2.VideoWriter.fourcc(*"MJPG"), 25, (64, 48))
    for level in (50, 100, 150):
        writer.write(flat(level))
    writer.release()
    stamps, frames = zip(*open_footage(path, 30).frames, strict=True)
    assert stamps == (0, 0.04, 0.08)
    assert [frame.mean() for frame in frames] == pytest.approx([50, 100, 150], abs=3)


@pytest.mark.parametrize(
    ("name", "content"), [("a.mp4", b""), ("a.mp4", b"junk" * 999), ("notes.txt", b"text\n" * 999)]
)
def test_a_file_that_is_not_a_video_is_refused(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match="is not a video"):
        open_footage(tmp_path / name, 30)


def test_a_live_stream_gives_frames_and_then_says_that_it_stopped():
    with socket.create_server(("127.0.0.1", 0)) as server:

        def stream():
            with server.accept()[0] as peer:
                peer.sendall(cv2.imencode(".jpg", flat(90))[1].tobytes() * 40)

        threading.Thread(target=stream, daemon=True).start()
        camera = open_camera(f"tcp://127.0.0.1:{server.getsockname()[1]}")
        assert next(camera).mean() == pytest.approx(90, abs=3)
        with pytest.raises(DeviceError, match="stopped sending"):
            list(camera)
