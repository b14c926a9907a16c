"""The labelled fundus photographs that the networks may be trained on."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import cv2

from eyecell.geometry.spatial import Array

ENLARGEMENT = {"hrf": 1.0, "chase": 2.0}
"""For each data set, the factor that makes its vessels about as wide as HRF's."""


@dataclass(frozen=True)
class Photograph:
    data_set: str
    name: str
    image: Array
    """BGR."""
    vessels: Array
    field: Array


def read_photographs(data: Path, data_set: str) -> Iterator[Photograph]:
    """Yields each photograph of the folder `data / data_set`, which holds images, labels and masks."""
    folder = data / data_set
    if not (images := sorted((folder / "images").glob("*"))):
        raise SystemExit(f"{folder / 'images'} has no photographs")
    for image in images:
        vessels, field = (_read_mask(folder / part, image.stem) for part in ("labels", "masks"))
        yield Photograph(data_set, image.stem, cv2.imread(str(image)), vessels, field)


def _read_mask(folder: Path, name: str) -> Array:
    if not (found := sorted(folder.glob(f"{name}[._]*"))):
        raise SystemExit(f"{folder} has no file named {name}")
    return cv2.imread(str(found[0]), cv2.IMREAD_GRAYSCALE) > 127
