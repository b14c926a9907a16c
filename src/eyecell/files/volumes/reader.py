"""Reads OCT volumes from files and folders."""

from pathlib import Path

import cv2
import numpy as np

from eyecell.errors import EyecellError, InputError
from eyecell.files.footage import IMAGE_SUFFIXES, list_files
from eyecell.files.volumes.formats import READERS, Stored, read_scans
from eyecell.files.volumes.limits import check_volume
from eyecell.files.volumes.settings import ScannerSettings
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.signals import OctVolume


def list_volumes(path: Path) -> list[Path]:
    """Returns the path of each volume in a folder. A single file, or a folder of B-scans, is one volume."""
    files = list_files(path, (*READERS, *IMAGE_SUFFIXES)) if path.is_dir() else [path]
    if not path.exists():
        raise InputError(f"cannot read {path}: No such file or directory")
    if not files:
        raise InputError(f"{path} holds no OCT volumes ({', '.join(READERS)}) and no images")
    return [file for file in files if file == path or _is_whole_volume(file)] or [path]


def read_volume(path: Path, settings: ScannerSettings, stamp: float = 0.0) -> OctVolume:
    try:
        return to_volume(_read(path), settings, stamp)
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None


def to_volume(stored: Stored, settings: ScannerSettings, stamp: float) -> OctVolume:
    """Converts a stored array to a volume. The axes and spacing in `settings` override those of the source."""
    values, axes = stored.values, settings.axes or stored.axes
    if values.ndim > 3:
        values = values.squeeze()
    if values.ndim == 2:
        values = np.expand_dims(values, axes.index("y"))
    if values.ndim != 3:
        raise InputError(f"an array of shape {stored.values.shape} is neither a volume nor a B-scan")
    order = [axes.index(axis) for axis in "zyx"]
    if settings.spacing is not None:
        spacing = np.array(settings.spacing)
    elif stored.spacing is not None and len(stored.spacing) == 3:
        spacing = np.array(stored.spacing)[order]
        if values.shape[order[1]] == 1:
            spacing[1] = spacing[2]  # A single B-scan has no spacing between B-scans.
    else:
        raise InputError("it states no spacing; give --spacing DZ,DY,DX or oct_scanner.spacing, in metres")
    voxels = values.transpose(order)
    check_volume(voxels.shape, spacing)
    return OctVolume(stamp, _to_8_bits(voxels), spacing, spatial.from_rpy(settings.position, settings.rpy))


def _read(path: Path) -> Stored:
    if path.is_dir():
        return read_scans(list_files(path, IMAGE_SUFFIXES))
    try:
        with path.open("rb") as file:
            is_dicom = file.read(132)[128:] == b"DICM"  # Scanners often save DICOM files without a suffix.
        reader = READERS.get(".dcm" if is_dicom else path.suffix.lower())
        return reader(path) if reader else read_scans([path])
    except EyecellError:
        raise
    except Exception as error:  # Each library has errors of its own for a damaged file.
        cause = getattr(error, "strerror", None) or f"it is damaged or cut short ({' '.join(str(error).split())[:120]})"
        raise InputError(f"cannot read {path}: {cause}") from None


def _is_whole_volume(path: Path) -> bool:
    if path.suffix.lower() not in (".tif", ".tiff"):
        return path.suffix.lower() in READERS
    return cv2.imcount(str(path)) > 1


def _to_8_bits(voxels: Array) -> Array:
    """Scales the values to 8 bits between two quantiles, so that a few specular peaks do not use up the range."""
    if voxels.dtype == np.uint8:
        return np.ascontiguousarray(voxels)
    sample = voxels[:, :: voxels.shape[1] // 16 + 1].astype(np.float32)
    sample = sample[np.isfinite(sample)]
    low, high = np.quantile(sample, [0.001, 0.9999]).tolist() if sample.size else (0.0, 0.0)
    scaled, gain = np.empty(voxels.shape, np.uint8), 255 / (high - low) if high > low else 1.0
    for depth, plane in enumerate(voxels):
        scaled[depth] = np.nan_to_num(np.clip((plane.astype(np.float32) - low) * gain + 0.5, 0, 255))
    return scaled
