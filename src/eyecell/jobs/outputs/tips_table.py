"""tips.csv, which `eyecell slam` and `eyecell eval` both write."""

import math

from eyecell.geometry.spatial import Array

COLUMNS = ("frame", "stamp", "u", "v")


def tip_row(index: int, stamp: float, pixel: Array | None) -> list[object]:
    """Returns a row whose u and v are empty if the pixel is None or NaN."""
    if pixel is None or math.isnan(pixel[0]):
        return [index, f"{stamp:.6f}", "", ""]
    return [index, f"{stamp:.6f}", f"{pixel[0]:.2f}", f"{pixel[1]:.2f}"]
