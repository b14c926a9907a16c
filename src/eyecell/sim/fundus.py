"""Ground truth for the simulated retina's vessels, fovea and disc. Positions are x and y in the eye's frame, m."""

from pathlib import Path

import cv2
import numpy as np
from scipy.ndimage import map_coordinates
from scipy.spatial import KDTree
from skimage.filters import apply_hysteresis_threshold, sato
from skimage.morphology import skeletonize

from eyecell.errors import InputError
from eyecell.files.images import read_image
from eyecell.geometry import planar
from eyecell.geometry.spatial import Array
from eyecell.sim.photograph import PHOTOGRAPH_WIDTH, find_landmarks, load_photograph
from eyecell.sim.settings import CameraSettings

PIXEL = 5e-6
SPECK = 0.4e-3
"""Length below which an isolated dark mark is not a vessel, m."""
FAINT, DISTINCT = (0.013, 0.03), (0.02, 0.035)
"""Two pairs of hysteresis thresholds. The filter draws even a faint line 30 µm wide, so wide vessels need DISTINCT."""
WIDE = 30e-6
"""Width from which a laser must avoid a vessel, m."""
LANDMARK_RADII = {"the fovea": 0.75e-3, "the disc": 0.9e-3}


class Fundus:
    """Vessel labels from `sim.camera.vessels`, or else from a filter that no estimator uses, on the clean image."""

    def __init__(self, settings: CameraSettings, mirrored: bool = False) -> None:
        self.photograph = load_photograph(settings.photograph, round(PHOTOGRAPH_WIDTH / PIXEL / 2))
        path, size = settings.vessels, [2 * side for side in self.photograph.shape[1::-1]]
        labels = [_read_labels(path, self.photograph)] * 2 if path else _label_vessels(self.photograph)
        if mirrored:
            self.photograph, *labels = (cv2.flip(image, 1) for image in (self.photograph, *labels))
        self.vessels, distinct = (_resize_mask(part, size) for part in labels)
        self._pixels_from_eye = planar.rigid(planar.image_centre(*size)) @ np.diag([1 / PIXEL, -1 / PIXEL, 1])
        skeleton = planar.apply(np.linalg.inv(self._pixels_from_eye), np.argwhere(skeletonize(self.vessels))[:, ::-1])
        self.landmarks = dict(zip(LANDMARK_RADII, find_landmarks(settings, mirrored), strict=True))
        self._centrelines = KDTree(skeleton)
        disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (round(WIDE / PIXEL) - 1,) * 2)
        self._to_any, self._to_wide = (
            cv2.distanceTransform(1 - part, cv2.DIST_L2, cv2.DIST_MASK_PRECISE)
            for part in (self.vessels, cv2.morphologyEx(distinct, cv2.MORPH_OPEN, disc))
        )

    def to_wall(self, places: Array, wide_only: bool = False) -> Array:
        """Returns the distance to the nearest vessel's wall, or 0 inside a vessel."""
        cells = planar.apply(self._pixels_from_eye, places).T[::-1]
        return PIXEL * map_coordinates(self._to_wide if wide_only else self._to_any, cells, order=1)

    def to_landmarks(self, places: Array) -> dict[str, Array]:
        """Returns the distances to the edges of the fovea and the disc. They are negative inside."""
        centres = self.landmarks.items()
        return {name: np.linalg.norm(places - centre, axis=1) - LANDMARK_RADII[name] for name, centre in centres}

    def nearest_centreline(self, places: Array) -> Array:
        return self._centrelines.data[self._centrelines.query(places)[1]]


def _read_labels(path: str, photograph: Array) -> Array:
    labels = read_image(Path(path))
    if abs(labels.shape[0] / labels.shape[1] * photograph.shape[1] - photograph.shape[0]) > 2:
        raise InputError(f"the vessel labels {path} do not have the photograph's proportions")
    return np.uint8(255) * (labels.reshape(*labels.shape[:2], -1).max(axis=2) > labels.max() / 2)


def _resize_mask(labels: Array, size: list[int]) -> Array:
    mask = cv2.resize(labels, size, interpolation=cv2.INTER_AREA if labels.shape[1] > size[0] else cv2.INTER_LINEAR)
    return cv2.morphologyEx((mask > 127).view(np.uint8), cv2.MORPH_CLOSE, np.ones((5, 5), np.uint8))


def _label_vessels(photograph: Array) -> list[Array]:
    """Returns masks of all vessels and of the distinct ones, by Sato's filter. A vessel's edge is at half contrast."""
    green = cv2.GaussianBlur(photograph[..., 1].astype(np.float32), (0, 0), 1.0)
    background = cv2.morphologyEx(green, cv2.MORPH_CLOSE, cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (27, 27)))
    darkness = (1 - (green + 1) / (background + 1)) * (cv2.erode(photograph[..., 2], np.ones((31, 31))) > 30)
    response = sato(darkness, (2, 3.5, 5), black_ridges=False)
    core = darkness > cv2.dilate(darkness, np.ones((7, 7))) / 2
    masks = []
    for thresholds in (FAINT, DISTINCT):
        ridges = apply_hysteresis_threshold(response, *thresholds)
        _, components, stats, _ = cv2.connectedComponentsWithStats(ridges.view(np.uint8))
        long = np.hypot(stats[:, cv2.CC_STAT_WIDTH], stats[:, cv2.CC_STAT_HEIGHT]) > SPECK / (2 * PIXEL)
        masks.append(cv2.GaussianBlur(np.uint8(255) * (ridges & core & long[components]), (0, 0), 1.0))
    return masks
