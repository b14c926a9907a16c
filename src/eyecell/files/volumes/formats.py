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
    """A volume as its source holds it."""

    values: Array
    axes: str = "yzx"
    """The format's usual order: z is depth, x runs along a B-scan, and y across them."""
    spacing: tuple[float, ...] | None = None
    """Along each axis of `values`, m."""


def read_npy(path: Path) -> Stored:
    with path.open("rb") as file:
        return Stored(_read_array(file), "zyx")


def read_npz(path: Path) -> Stored:
    """The largest array. One named `spacing` gives the spacing, in its order."""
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
    """A page is a B-scan. Only ImageJ's calibration counts as a spacing; a plain resolution is a printer's."""
    import tifffile

    with _logged_errors_raised("tifffile"), tifffile.TiffFile(path) as tiff:
        series, imagej = tiff.series[0], tiff.imagej_metadata or {}
        pages = len(tiff.pages) if len(tiff.series) > 1 else 1
        check_count(
            pages * math.prod(size for size, axis in zip(series.shape, series.axes, strict=True) if axis != "S")
        )
        values = tiff.asarray(key=range(pages)) if pages > 1 else series.asarray()
        values = values[..., 1] if series.axes.endswith("S") and values.shape[-1] in (3, 4) else values
        if imagej.get("unit") not in TIFF_UNITS or "spacing" not in imagej:
            return Stored(values)
        unit, (across, down) = TIFF_UNITS[imagej["unit"]], tiff.pages.first.resolution
        return Stored(values, "yzx", (unit * imagej["spacing"], unit / down, unit / across))


@contextmanager
def _logged_errors_raised(name: str) -> Iterator[None]:
    """For a library that only logs the damage, and returns the part before it."""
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
    """A frame is a B-scan."""
    import pydicom

    if path.stat().st_size > 2 * MAX_VOXELS + 2**20:
        check_count(path.stat().st_size // 2)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About tags that are not used here.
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
    places = [
        item.get("ImagePositionPatient") for frame in frames[:2] for item in frame.get("PlanePositionSequence", [])
    ]
    step = math.dist(*places) if len(places) == 2 and all(places) else 0
    step = step or measures.get("SpacingBetweenSlices") or measures.get("SliceThickness")
    if not measures.get("PixelSpacing"):
        return None
    down, across = measures.PixelSpacing
    return 1e-3 * float(step or math.nan), 1e-3 * float(down), 1e-3 * float(across)


def read_vendor(path: Path) -> Stored:
    """The first volume. oct-converter fills in nominal spacings, so they are not taken."""
    try:
        from oct_converter import readers
    except ImportError:
        raise SetupError(f"reading {path} needs oct-converter: pip install 'eyecell[oct]'") from None
    check_count(path.stat().st_size // 4)
    read = getattr(readers, VENDORS[path.suffix.lower()])(path).read_oct_volume()
    return Stored(np.asarray((read[0] if isinstance(read, list) else read).volume))


def read_scans(paths: list[Path]) -> Stored:
    """An image is a B-scan."""
    scans: list[Array] = []
    for path in paths:
        image = read_image(path)
        scans.append(image if image.ndim == 2 else image.min(axis=2))  # Marks that are drawn in colour go dark.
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
