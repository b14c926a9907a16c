"""poses.csv, which vessel SLAM and the mosaic both write."""

from eyecell.geometry.spatial import Array

COLUMNS = ("frame", "stamp", "a11", "a12", "tx", "a21", "a22", "ty", "status")


def pose_row(index: int, stamp: float, first_from_frame: Array, tracking: bool) -> list[object]:
    matrix = [f"{value:.9g}" for value in first_from_frame[:2].ravel()]
    return [index, f"{stamp:.6f}", *matrix, "tracking" if tracking else "lost"]
