"""Writes the results in standard formats: a TUM trajectory and a PLY surface."""

from collections.abc import Iterable
from pathlib import Path

from numpy.lib.recfunctions import repack_fields

from eyecell.geometry.spatial import Array
from eyecell.geometry.tum import tum_row

TRAJECTORY, SURFACE = "trajectory.tum", "surface.ply"
VERTEX = {
    **dict.fromkeys(("x", "y", "z", "nx", "ny", "nz"), ("float", "<f4")),
    **dict.fromkeys(("red", "green", "blue"), ("uchar", "u1")),
    **dict.fromkeys(("radius", "weight", "seen"), ("float", "<f4")),
}


def write_trajectory(path: Path, poses: Iterable[tuple[float, Array]]) -> None:
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(tum_row(stamp, pose) + "\n" for stamp, pose in poses)


def write_surface(path: Path, surfels: Array) -> None:
    properties = [f"property {kind} {name}" for name, (kind, _) in VERTEX.items()]
    header = ["ply", "format binary_little_endian 1.0", f"element vertex {len(surfels)}", *properties, "end_header", ""]
    with path.open("wb") as file:
        file.write("\n".join(header).encode())
        repack_fields(surfels[list(VERTEX)]).astype([(name, code) for name, (_, code) in VERTEX.items()]).tofile(file)
