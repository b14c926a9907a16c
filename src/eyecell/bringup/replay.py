"""The graph that replays a bag: a player, and the estimators that it can feed. It has no controller and no driver."""

import importlib.util
import shutil
from pathlib import Path

from rosbags.highlevel import AnyReader

from eyecell.cell import CellSettings
from eyecell.cell.bag_inputs import COMPRESSED, Sources, choose_estimators, find_sources, read_sources, replayed
from eyecell.errors import SettingsError
from eyecell.files.bags.reader import is_truncated, open_reader
from eyecell.messages.typestore import cell_typestore


def plan_replay(settings: CellSettings) -> tuple[list[str], list[str]]:
    """Returns the estimators' nodes, and the command that plays the bag. It is empty if the player node does that."""
    replay = settings.replay
    with open_reader(Path(replay.bag), cell_typestore()) as reader:
        sources = find_sources(reader, settings)
        estimators = choose_estimators(reader, sources, settings)
        next(read_sources(reader, sources, replay.start), None)
        played = replayed(sources, estimators)
        reason = _why_not_ros2(reader, played, settings)
    if reason and replay.player == "ros2":
        raise SettingsError(f"ros2 bag play cannot be used: {reason}")
    return estimators, [] if reason or replay.player == "own" else ros2_command(settings, played)


def ros2_command(settings: CellSettings, played: Sources) -> list[str]:
    replay, renamed = settings.replay, [f"{name}:={topic.name}" for topic, name in played.items() if name != topic.name]
    return [
        *("ros2", "bag", "play", replay.bag, "--clock", "100", "--disable-keyboard-controls", "--delay", "1"),
        *("--rate", str(replay.rate), *(["--loop"] if replay.loop else [])),
        *("--topics", *played.values(), *(["--remap", *renamed] if renamed else [])),
    ]


def _why_not_ros2(reader: AnyReader, played: Sources, settings: CellSettings) -> str:
    if not (shutil.which("ros2") and importlib.util.find_spec("ros2bag")):
        return "it is not installed"
    if not reader.is2 or is_truncated(reader):
        return "it plays only whole bags of ROS 2"
    if any(reader.topics[name].msgtype == COMPRESSED for name in played.values()):
        return "it does not unpack compressed images"
    return "it may skip the latched topics before the start" if settings.replay.start else ""
