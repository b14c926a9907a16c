"""Finds a bag's files, and the settings that eyecell recorded with it."""

from pathlib import Path

from natsort import natsorted

from eyecell.errors import InputError
from eyecell.files.results import BAG_FOLDER, SETTINGS_FILE
from eyecell.files.text import MAX_YAML_BYTES, parse_yaml, read_text

SUFFIXES = (".bag", ".mcap", ".db3")
FORMAT_VERSION = "1"
"""The version of eyecell's topics and messages in a bag. It is stored as the custom data `eyecell_bag_version`."""
MAX_METADATA = 4 * 2**20


def bag_files(path: Path) -> list[Path]:
    """Returns the storage files of one bag, in order."""
    found = natsorted(path.iterdir(), str) if path.is_dir() else [path]
    return [file for file in found if file.suffix in SUFFIXES and file.name[0] != "." and file.is_file()]


def find_bag(path: Path) -> Path:
    """Returns the bag inside a run's folder, or else `path` itself."""
    return path / BAG_FOLDER if (path / SETTINGS_FILE).is_file() and (path / BAG_FOLDER).is_dir() else path


def recorded_settings(bag: Path) -> str:
    """Returns the settings as YAML, or "" if eyecell did not record the bag. An unfinished bag has them beside it."""
    folder = bag.absolute() if bag.is_dir() else bag.absolute().parent
    metadata, beside = folder / "metadata.yaml", folder.parent / SETTINGS_FILE
    if not metadata.is_file():
        return read_text(beside, MAX_YAML_BYTES) if folder.name == BAG_FOLDER and beside.is_file() else ""
    if "eyecell_bag_version" not in (text := read_text(metadata, MAX_METADATA)):
        return ""
    try:
        custom = parse_yaml(text, str(metadata))["rosbag2_bagfile_information"]["custom_data"]
        version, settings = str(custom["eyecell_bag_version"]), str(custom["eyecell_settings"])
    except (KeyError, TypeError):
        raise InputError(f"{metadata} is damaged") from None
    if version != FORMAT_VERSION:
        raise InputError(f"{bag} has format version {version}; this eyecell reads {FORMAT_VERSION}")
    return settings
