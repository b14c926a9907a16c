"""Writes a rosbag2 bag of messages that are already serialised."""

import shutil
from pathlib import Path
from typing import cast

from rosbags.interfaces import Connection, Qos, QosDurability, QosHistory, QosLiveliness, QosReliability, QosTime
from rosbags.rosbag2 import StoragePlugin, Writer, WriterError
from rosbags.typesys.store import Typestore

from eyecell.errors import OutputError
from eyecell.files.bags.layout import FORMAT_VERSION
from eyecell.files.bags.mcap_chunks import ChunkWriter


class _Writer(Writer):
    STORAGE_PLUGINS = {StoragePlugin.MCAP: ChunkWriter}  # noqa: RUF012


class BagWriter:
    """Writes MCAP with metadata version 8, which Humble and every later ROS 2 can read."""

    def __init__(self, path: Path, typestore: Typestore, settings_yaml: str) -> None:
        self._path, self._typestore = path, typestore
        self._connections: dict[str, Connection] = {}
        self._last, self._offset = 0, 0
        try:
            self._writer = _Writer(path, version=8, storage_plugin=StoragePlugin.MCAP)
            self._writer.set_custom_data("eyecell_bag_version", FORMAT_VERSION)
            self._writer.set_custom_data("eyecell_settings", settings_yaml)
            self._writer.open()
        except (WriterError, OSError) as error:
            raise OutputError(f"cannot write the bag {path}: {error}") from None

    def write(self, topic: str, message_type: str, latched: bool, nanoseconds: int, data: bytes) -> None:
        """Writes one message. After a backward time jump, the bag's time continues, to keep the playback order."""
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(
                topic, message_type, typestore=self._typestore, offered_qos_profiles=[_qos(latched)]
            )
        self._offset = max(self._offset, self._last - nanoseconds)
        self._last = nanoseconds + self._offset
        try:
            self._writer.write(self._connections[topic], self._last, data)
        except OSError as error:
            raise OutputError(f"cannot write the bag {self._path}: {error.strerror}") from None

    def flush(self) -> None:
        """Writes the buffered messages to the file, so that they survive a crash of this process."""
        try:
            cast(ChunkWriter, self._writer.storage).close_chunk()
        except OSError as error:
            raise OutputError(f"cannot write the bag {self._path}: {error.strerror}") from None

    def require_space(self, min_free_bytes: int) -> None:
        if (free := shutil.disk_usage(self._path).free) < min_free_bytes:
            raise OutputError(f"only {free // 10**6} MB are free for {self._path}; see recorder.min_free_bytes")

    def close(self) -> None:
        try:
            self._writer.close()
        except OSError as error:
            raise OutputError(f"cannot finish the bag {self._path}: {error.strerror}") from None


def _qos(latched: bool) -> Qos:
    """Returns the QoS profile to store. Without it, late subscribers would miss a latched topic in playback."""
    durability = QosDurability.TRANSIENT_LOCAL if latched else QosDurability.VOLATILE
    history, reliability, unset = QosHistory.KEEP_LAST, QosReliability.RELIABLE, QosTime(0, 0)
    return Qos(history, 10, reliability, durability, unset, unset, QosLiveliness.AUTOMATIC, unset, False)
