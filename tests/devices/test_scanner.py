import socket

import numpy as np
import pyigtl
import pytest

from eyecell.devices.instruments import free_port
from eyecell.devices.scanner import ScannerDriver
from eyecell.files.volumes.settings import ScannerSettings
from eyecell.signals import OctVolume
from support.igtl import image_message, serve

VOXELS = np.random.default_rng(0).integers(0, 256, (64, 5, 24), np.uint8)
VOLUME = OctVolume(0.0, VOXELS, np.array([4e-6, 40e-6, 8e-6]), np.eye(4))
WHOLE = image_message(VOLUME).pack()


def first_volume(port, after_each_poll=lambda: None, **settings):
    """With the problems that came before it."""
    driver, problems = ScannerDriver(ScannerSettings(**settings), ("127.0.0.1", port), lambda: 7.0), []
    for _ in range(300):
        if (volume := driver.poll()) is not None:
            driver.close()
            return volume, " ".join(problems)
        problems.append(driver.problem)
        after_each_poll()
    raise AssertionError(problems)


def test_a_pyigtl_server_delivers_a_volume_with_its_spacing():
    server = pyigtl.OpenIGTLinkServer(port := free_port(), local_server=True)
    try:
        volume, _ = first_volume(port, lambda: server.send_message(image_message(VOLUME), wait=False), latency=0.25)
    finally:
        server.stop()
    assert np.array_equal(volume.voxels, VOXELS)
    assert (volume.stamp, volume.spacing) == (6.75, pytest.approx(VOLUME.spacing))


def test_other_messages_and_devices_are_passed_over():
    others = (
        pyigtl.StringMessage("hello").pack()
        + image_message(OctVolume(0, 0 * VOXELS, VOLUME.spacing, None), "US").pack()
    )
    with serve(others + image_message(VOLUME, version=2, dtype=np.uint16).pack()) as port:
        volume, problems = first_volume(port, device="OCT")
    assert np.array_equal(volume.voxels, VOXELS)
    assert not problems.strip()


@pytest.mark.parametrize(
    ("data", "problem"),
    [
        (WHOLE[:30], "in the middle of a message"),
        (WHOLE[:-1], "in the middle of a message"),
        (WHOLE[:42] + b"\x7f" * 8 + WHOLE[50:], "the limit is"),
        (b"HTTP/1.1 400 Bad Request" * 3, "does not speak OpenIGTLink"),
        (WHOLE[:61] + b"\x09" + WHOLE[62:], "scalar type 9"),
        (WHOLE[:61] + b"\x05" + WHOLE[62:], "too few bytes"),
        (pyigtl.ImageMessage(VOXELS.transpose(1, 0, 2)).pack(), "not plausible"),
    ],
    ids=["cut header", "cut body", "huge", "foreign", "type", "short", "no spacing"],
)
def test_a_bad_peer_is_named_and_the_next_connection_works(data, problem):
    with serve(data, WHOLE) as port:
        volume, problems = first_volume(port)
    assert problem in problems
    assert np.array_equal(volume.voxels, VOXELS)


def test_a_silent_scanner_is_reported():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        driver = ScannerDriver(ScannerSettings(timeout=0.05), listener.getsockname(), lambda: 0.0)
        assert [driver.poll(), driver.poll()] == [None, None]
    assert "no usable volume for 0.05 s" in driver.problem
