"""Saves and loads a map as a versioned NumPy .npz archive. It has no pickled data, so loading it runs no code."""

import os
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from eyecell.errors import InputError, OutputError
from eyecell.files.images import MAX_SIDE as MAX_IMAGE_SIDE
from eyecell.geometry.spatial import Array
from eyecell.vision.settings import MAX_MAP_SIDE, SlamSettings

if TYPE_CHECKING:
    from eyecell.vision.texture.texture_map import TextureMap
    from eyecell.vision.vessels.vessel_map import VesselMap
    from eyecell.vision.view import Reduction

FORMAT_VERSION = 2
"""The version that is written. Version 1 has no texture map."""
VERSION_KEY = "eyecell_map_version"
LAYERS = {"log_odds": (), "visits": (), "contrast": (), "direction": (2,)}
FIELDS = {"origin": (2,), "frame": (3,), "vessel_scale": (), "pose": (3, 3), "drift": (3, 3)}
"""The shape of each array. For LAYERS, it is the shape of one cell."""
TEXTURE = ("texture", "texture_origin", "texture_cell")
MAX_BYTES = 25 * MAX_MAP_SIDE**2
MAX_VALUE = 1e6


@dataclass(frozen=True)
class SavedMap:
    vessel_map: "VesselMap"
    reduction: "Reduction"
    """The downscaling of the first frame, whose pixels are the map's coordinates."""
    vessel_scale: float
    pose: Array
    """The last tracked map_from_frame, where the search starts."""
    drift: Array
    texture_map: "TextureMap | None" = None


def write_map(path: Path, saved: SavedMap, overwrite: bool = False) -> None:
    """Writes the map atomically. An existing file is replaced only if `overwrite` is set."""
    grid, first = saved.vessel_map, saved.reduction
    values = (grid.origin, [first.width, first.height, first.factor], saved.vessel_scale, saved.pose, saved.drift)
    arrays: dict[str, Any] = {VERSION_KEY: FORMAT_VERSION, **dict(zip(FIELDS, values, strict=True))}
    arrays.update({name: getattr(grid, name) for name in LAYERS})
    if (texture := saved.texture_map) is not None:
        arrays.update(zip(TEXTURE, (texture.cells, texture.origin, texture.cell), strict=True))
    try:
        if path.is_dir() or (path.exists() and not overwrite):
            advice = "choose another name" if path.is_dir() else "choose another name, or ask to overwrite"
            raise OutputError(f"{path} exists; {advice}")
        partial = path.with_name(f".{os.getpid()}.eyecell-map")
        try:
            with partial.open("wb") as file:
                np.savez_compressed(file, **arrays)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except (OSError, ValueError) as error:
        raise OutputError(f"cannot write {path}: {getattr(error, 'strerror', error)}") from None


def read_map(path: Path, settings: SlamSettings) -> SavedMap:
    arrays = _read_arrays(path)
    from eyecell.vision.vessels.vessel_map import COARSE, VesselMap  # Imported late, because Numba loads slowly.
    from eyecell.vision.view import Reduction

    size = arrays["visits"].shape
    shapes = FIELDS | {name: size + extra for name, extra in LAYERS.items()}
    for name, shape in shapes.items():
        values = arrays[name]
        if values.shape != shape or values.dtype.kind not in "fiu" or not (np.abs(values) < MAX_VALUE).all():
            raise InputError(f"{path} is damaged: its {name} has the wrong shape or values")
    (width, height, factor), scale, pose = arrays["frame"].tolist(), float(arrays["vessel_scale"]), arrays["pose"]
    valid_grid = len(size) == 2 and all(0 < side <= MAX_MAP_SIDE and side % COARSE == 0 for side in size)
    valid_frame = 1 <= factor <= min(width, height) and max(width, height) <= MAX_IMAGE_SIDE and 0.5 <= scale <= 5
    if not (valid_grid and valid_frame and 0.1 < np.linalg.det(pose[:2, :2]) < 10) or (arrays["origin"] % COARSE).any():
        raise InputError(f"{path} is damaged: its sizes are out of range")
    grid = VesselMap(settings)
    grid.restore(arrays["origin"].astype(int), *(np.ascontiguousarray(arrays[name], np.float32) for name in LAYERS))
    pose = np.vstack([pose[:2], [0.0, 0.0, 1.0]])
    first, drift = Reduction(int(width), int(height), factor), arrays["drift"].astype(float)
    return SavedMap(grid, first, scale, pose, drift, _texture_map(path, arrays) if "texture" in arrays else None)


def _texture_map(path: Path, arrays: dict[str, Array]) -> "TextureMap":
    from eyecell.vision.texture.texture_map import MAX_CELL, MAX_SIDE, TextureMap

    cells, origin, cell = parts = [arrays[name] for name in TEXTURE]
    valid_values = all(part.dtype.kind in "fiu" and (np.abs(part) < MAX_VALUE).all() for part in parts)
    valid_shapes = cells.shape[2:] == (4,) and cells.size and max(cells.shape) <= MAX_SIDE and origin.shape == (2,)
    if not (valid_values and valid_shapes and cell.shape == () and 1 <= cell <= MAX_CELL):
        raise InputError(f"{path} is damaged: its texture has the wrong shape or values")
    return TextureMap(int(cell), np.ascontiguousarray(cells, np.float32), origin.astype(int))


def _read_arrays(path: Path) -> dict[str, Array]:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a file")
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
                raise InputError(f"{path} unpacks to more than the largest map, of {MAX_MAP_SIDE} cells a side")

            def read(name: str) -> Array:
                with archive.open(f"{name}.npy") as file:
                    return np.lib.format.read_array(file, allow_pickle=False)

            if (version := read(VERSION_KEY).tolist()) not in range(1, FORMAT_VERSION + 1):
                raise InputError(f"{path} has map format version {version}; this eyecell reads 1 to {FORMAT_VERSION}")
            texture = TEXTURE if "texture.npy" in archive.namelist() else ()
            return {name: read(name) for name in (*LAYERS, *FIELDS, *texture)}
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, EOFError, MemoryError, RuntimeError):
        raise InputError(f"{path} is damaged or is not an eyecell map, such as map.npz") from None
