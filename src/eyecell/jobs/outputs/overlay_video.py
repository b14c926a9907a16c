"""Writes frames with the vessel map, the instruments and the tip drawn on them, as one video."""

from pathlib import Path

import cv2

from eyecell.core.timing import Every
from eyecell.errors import OutputError
from eyecell.geometry.microscope import Microscope
from eyecell.geometry.spatial import Array
from eyecell.signals import RetinaPose, VesselLines
from eyecell.vision.instruments.segmentation import Segmentation
from eyecell.vision.overlay import draw_overlay, draw_segmentation
from eyecell.vision.slam import VesselSlam

MAP_PERIOD = 0.5
"""Time between updates of the drawn vessel map, s."""


class OverlayVideo:
    """An MPEG-4 writer that resizes every frame to the size of the first."""

    def __init__(self, path: Path, rate: float, slam: VesselSlam, microscope: Microscope) -> None:
        self._path, self._rate, self._slam, self._microscope = path, rate, slam, microscope
        self._writer: cv2.VideoWriter | None = None
        self._size = 0, 0
        self._lines, self._map_period = VesselLines(0.0, []), Every(MAP_PERIOD)

    def add(self, image: Array, pose: RetinaPose, segmentation: Segmentation, tip: Array | None) -> None:
        if pose.tracking and self._map_period.due(pose.stamp):
            self._lines = self._slam.centrelines(pose.stamp)
        overlay = draw_overlay(image, pose, self._lines, self._microscope.plane_from_image(*self._slam.first_size))
        overlay = draw_segmentation(overlay, segmentation, tip)
        if self._writer is None:
            self._size = overlay.shape[1::-1]
            self._writer = cv2.VideoWriter(str(self._path), cv2.VideoWriter.fourcc(*"mp4v"), self._rate, self._size)
            if not self._writer.isOpened():
                raise OutputError(f"cannot write {self._path}: OpenCV cannot encode frames of this size as MPEG-4")
        self._writer.write(cv2.resize(overlay, self._size))

    def close(self) -> None:
        if self._writer is not None:
            self._writer.release()
