"""TUM's trajectory format, which evo reads."""

from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array


def tum_row(stamp: float, pose: Array) -> str:
    """Returns one line with the time, the position, and the quaternion x, y, z, w."""
    return " ".join([f"{stamp:.6f}", *(f"{value:.9g}" for value in (*pose[:3, 3], *spatial.to_quaternion(pose)))])
