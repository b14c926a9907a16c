"""OpenIGTLink peers on loopback. pyigtl packs the messages."""

import contextlib
import socket
import threading

import numpy as np
import pyigtl


def image_message(volume, device="OCT", version=1, dtype=np.uint8):
    dz, dy, dx = 1e3 * volume.spacing
    scans = volume.voxels.transpose(1, 0, 2).astype(dtype)
    message = pyigtl.ImageMessage(scans, np.diag([dx, dz, dy, 1]), device_name=device)
    if version > 1:
        message.header_version, message.metadata = version, {"probe": "left"}
    return message


@contextlib.contextmanager
def serve(*connections):
    """Each connection gets its bytes and is then closed. Gives the port."""

    def send():
        for data in connections:
            with contextlib.suppress(OSError), listener.accept()[0] as peer:
                peer.sendall(data)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=send, daemon=True).start()
        yield listener.getsockname()[1]
