"""Extracts what SLAM needs from one frame: the vessels and texture of the visible retina in the lit field's box."""

import math
from dataclasses import replace
from functools import cached_property

import cv2
import numpy as np

from eyecell.geometry import planar
from eyecell.geometry.spatial import Array
from eyecell.vision.drift import shift_covariance
from eyecell.vision.instruments.segmentation import Segmentation
from eyecell.vision.lit_field import Box
from eyecell.vision.settings import SlamSettings
from eyecell.vision.texture.extraction import Texture, extract_texture
from eyecell.vision.texture.texture_map import MAX_CELL
from eyecell.vision.vessels.detector import Vessels, detect_vessels, find_scale
from eyecell.vision.vessels.refinement import Alignment
from eyecell.vision.view import MIN_SIDE, Reduction

TEXTURE_SIDE = 90
"""The square root of the lit field's area, in texture cells."""
MANY_VESSELS = 400
"""The length of reliable vessels from which they localise a frame better than its texture does, working px."""


class WorkingView:
    """A segmentation in working pixels. It can be reused for several frames of the same size."""

    def __init__(self, segmentation: Segmentation, reduction: Reduction) -> None:
        limits, factor, field = np.array(reduction.size), reduction.factor, segmentation.field_box
        size = np.clip(np.ceil(np.divide(field[2:], factor)), MIN_SIDE, limits).astype(int)
        corner = np.minimum(np.divide(field[:2], factor).astype(int), limits - size)
        self.reduction, self.box = reduction, Box(*corner.tolist(), *size.tolist())
        self.frame_from_box = planar.rigid(self.box[:2])
        box_from_image = np.linalg.solve(self.frame_from_box, reduction.working_from_image)
        self.retina = segmentation.retina(box_from_image, self.box[2:])
        """The 0/1 mask of the visible retina in the box."""
        field_side = math.sqrt(segmentation.field_area) / reduction.factor
        self.texture_cell = min(max(round(field_side / TEXTURE_SIDE), 1), MAX_CELL)
        """The side of a texture cell that suits this field, working px."""

    def to_frame_alignment(self, alignment: Alignment) -> Alignment:
        """Converts an alignment of the box to one of the whole frame, with the covariance about the frame's centre."""
        pose = alignment.map_from_frame @ planar.rigid((-self.box.left, -self.box.top))
        offset = pose[:2, :2] @ (self.reduction.centre - self.box[:2] - planar.image_centre(*self.box[2:]))
        return replace(alignment, map_from_frame=pose, covariance=shift_covariance(alignment.covariance, offset))


class Observation:
    """One frame's vessels and texture, in working pixels that count from the corner of the view's box."""

    def __init__(self, image: Array, view: WorkingView, settings: SlamSettings) -> None:
        self.view, self._image = view, view.reduction.reduce(image, view.box)
        self.settings = settings
        """The settings, with the vessel scale that suits this frame if none was set."""
        if not settings.vessel_scale:
            self.settings = settings.at_scale(find_scale(self._image, settings, view.retina))
        self._textures: dict[int, Texture] = {}

    @cached_property
    def vessels(self) -> Vessels:
        return detect_vessels(self._image, self.settings, self.view.retina)

    @property
    def has_many_vessels(self) -> bool:
        return self.vessels.sure_length >= MANY_VESSELS

    def texture(self, cell: int) -> Texture:
        """Returns the texture on a grid whose cells are `cell` pixels wide."""
        if cell not in self._textures:
            whole_cells = np.s_[: self.view.box.height // cell * cell, : self.view.box.width // cell * cell]
            image = cv2.resize(self._image[whole_cells], None, fx=1 / cell, fy=1 / cell, interpolation=cv2.INTER_AREA)
            visible = self.view.retina[whole_cells][cell // 2 :: cell, cell // 2 :: cell].copy()
            self._textures[cell] = extract_texture(image, visible)
        return self._textures[cell]
