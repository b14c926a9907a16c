"""OCT file formats. Each reader checks a volume's size before it unpacks it, where the format allows."""

import logging
import math
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from eyecell.errors import InputError, SetupError
from eyecell.files.images import read_image
from eyecell.files.volumes.limits import MAX_VOXELS, check_count
from eyecell.geometry.spatial import Array

VENDORS = {".img": "IMG", ".fds": "FDS", ".fda": "FDA", ".e2e": "E2E", ".oct": "BOCT"}
"""oct-converter's reader for each suffix."""
TIFF_UNITS = {"um": 1e-6, "micron": 1e-6, "microns": 1e-6, "µm": 1e-6, "\\u00B5m": 1e-6, "mm": 1e-3, "nm": 1e-9}


class Stored(NamedTuple):
    """A volume as it is stored, before its axes and grey levels are converted."""

    values: Array
    axes: str = "yzx"
    """The format's usual order: z is depth, x runs along a B-scan, and y across them."""
    spacing: tuple[float, ...] | None = None
    """The voxel size along each axis of `values`, m."""


def read_npy(path: Path) -> Stored:
    with path.open("rb") as file:
        return Stored(_read_array(file), "zyx")


def read_npz(path: Path) -> Stored:
    """Reads the archive's largest array. An array named `spacing` gives the spacing, in the same axis order."""
    with zipfile.ZipFile(path) as archive:
        with archive.open(max(archive.infolist(), key=lambda member: member.file_size)) as file:
            values = _read_array(file)
        if "spacing.npy" not in archive.namelist():
            return Stored(values, "zyx")
        with archive.open("spacing.npy") as file:
            return Stored(values, "zyx", tuple(_read_array(file).astype(float).ravel()[:4].tolist()))


def _read_array(file: IO[bytes]) -> Array:
    formats = np.lib.format
    read_header = formats.read_array_header_1_0 if formats.read_magic(file)[0] == 1 else formats.read_array_header_2_0
    shape, _, dtype = read_header(file)
    check_count(math.prod(shape))
    if dtype.kind not in "buif":
        raise InputError(f"it holds {dtype.name} values, not real numbers")
    file.seek(0)
    return formats.read_array(file)


def read_tiff(path: Path) -> Stored:
    """Reads each page as a B-scan. The spacing comes only from ImageJ's calibration; plain resolution is for print."""
    import tifffile

    with _raise_logged_errors("tifffile"), tifffile.TiffFile(path) as tiff:
        series, imagej = tiff.series[0], tiff.imagej_metadata or {}
        pages = len(tiff.pages) if len(tiff.series) > 1 else 1
        sizes = [size for size, axis in zip(series.shape, series.axes, strict=True) if axis != "S"]
        check_count(pages * math.prod(sizes))
        values = tiff.asarray(key=range(pages)) if pages > 1 else series.asarray()
        values = values[..., 1] if series.axes.endswith("S") and values.shape[-1] in (3, 4) else values
        if imagej.get("unit") not in TIFF_UNITS or "spacing" not in imagej:
            return Stored(values)
        unit, (across, down) = TIFF_UNITS[imagej["unit"]], tiff.pages.first.resolution
        return Stored(values, "yzx", (unit * imagej["spacing"], unit / down, unit / across))


@contextmanager
def _raise_logged_errors(name: str) -> Iterator[None]:
    """Raises the first error that a library logs, for a library that would otherwise return partial data."""
    logger, records = logging.getLogger(name), list[logging.LogRecord]()

    def collect(record: logging.LogRecord) -> bool:
        records.append(record)
        return False

    logger.addFilter(collect)
    try:
        yield
    finally:
        logger.removeFilter(collect)
    if errors := [record for record in records if record.levelno >= logging.ERROR]:
        raise ValueError(errors[0].getMessage())


def read_dicom(path: Path) -> Stored:
    """Reads each frame as a B-scan."""
    import pydicom

    if path.stat().st_size > 2 * MAX_VOXELS + 2**20:
        check_count(path.stat().st_size // 2)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The warnings are about tags that are not used here.
        scan = pydicom.dcmread(path)
        if scan.get("Modality") != "OPT":
            raise InputError(f"its modality is {str(scan.get('Modality'))[:16]!r}, not OPT")
        check_count(int(scan.get("NumberOfFrames") or 1) * scan.Rows * scan.Columns)
        values = scan.pixel_array[..., 1] if scan.SamplesPerPixel == 3 else scan.pixel_array
        inverted = scan.PhotometricInterpretation == "MONOCHROME1"
        return Stored(values.max() - values if inverted else values, "yzx", _dicom_spacing(scan))


def _dicom_spacing(scan: Any) -> tuple[float, ...] | None:
    frames = scan.get("PerFrameFunctionalGroupsSequence", [])
    groups = [*scan.get("SharedFunctionalGroupsSequence", []), *frames[:1]]
    measures = next((item for group in groups for item in group.get("PixelMeasuresSequence", [])), scan)
    planes = [item for frame in frames[:2] for item in frame.get("PlanePositionSequence", [])]
    positions = [plane.get("ImagePositionPatient") for plane in planes]
    step = math.dist(*positions) if len(positions) == 2 and all(positions) else 0
    step = step or measures.get("SpacingBetweenSlices") or measures.get("SliceThickness")
    if not measures.get("PixelSpacing"):
        return None
    down, across = measures.PixelSpacing
    return 1e-3 * float(step or math.nan), 1e-3 * float(down), 1e-3 * float(across)


def read_vendor(path: Path) -> Stored:
    """Reads the first volume of a vendor's file. oct-converter's spacings are only nominal, so they are not used."""
    try:
        from oct_converter import readers
    except ImportError:
        raise SetupError(f"reading {path} needs oct-converter: pip install 'eyecell[oct]'") from None
    check_count(path.stat().st_size // 4)
    read = getattr(readers, VENDORS[path.suffix.lower()])(path).read_oct_volume()
    return Stored(np.asarray((read[0] if isinstance(read, list) else read).volume))


def read_scans(paths: list[Path]) -> Stored:
    """Reads each image as a B-scan."""
    scans: list[Array] = []
    for path in paths:
        image = read_image(path)
        scans.append(image if image.ndim == 2 else image.min(axis=2))  # The minimum darkens coloured annotations.
        check_count(scans[0].size * len(paths))
        if scans[-1].shape != scans[0].shape:
            raise InputError(f"{path.name} is not of the same size as {paths[0].name}")
    return Stored(np.array(scans))


READERS: dict[str, Callable[[Path], Stored]] = {
    ".npy": read_npy,
    ".npz": read_npz,
    ".tif": read_tiff,
    ".tiff": read_tiff,
    ".dcm": read_dicom,
    **dict.fromkeys(VENDORS, read_vendor),
}
