"""An input past each limit, and the command that is given it."""

import struct
import zipfile
import zlib

import numpy as np

CAP = 2 * 10**9


def png(side):
    def chunk(kind, data):
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))

    header = chunk(b"IHDR", struct.pack(">IIBBBBB", side, side, 8, 2, 0, 0, 0))
    return b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT", zlib.compress(bytes(1000))) + chunk(b"IEND", b"")


def write_oversized(folder):
    (folder / "wide.png").write_bytes(png(60_000))
    with (folder / "cube.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "|u1", "fortran_order": False, "shape": (2048,) * 3})
        file.truncate(2**33 + 128)
    with (folder / "cell.yaml").open("wb") as file:
        file.truncate(2**32)
    with zipfile.ZipFile(folder / "map.npz", "w") as archive:
        archive.writestr("visits.npy", b"")
        archive.getinfo("visits.npy").file_size = 2**31 - 2
    (folder / "many.g2o").write_text("".join(f"EDGE_SE2 0 {k} 1 0 0 1 0 0 1 0 1\n" for k in range(1, 300_002)))
    (folder / "rows.csv").write_text("u,v,robot_x,robot_y,robot_z\n" + "1,2,3,4,5\n" * 1_100_000)
    (folder / "line.csv").write_text("1530.0," * 10**6)
    return {
        "image": ["vessels", "wide.png"],
        "volume": ["oct", "cube.npy", "--spacing", "2e-6,2e-5,6e-6"],
        "settings": ["run", "--config", "cell.yaml"],
        "map": ["run", "vessel_slam.map:=map.npz"],
        "graph": ["optimize", "many.g2o"],
        "table": ["calibrate", "microscope", "rows.csv", "--size", "800x608"],
        "line of a log": ["fbg", "line.csv"],
    }
