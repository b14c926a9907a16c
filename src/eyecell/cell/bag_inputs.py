"""Which of a bag's topics stand for the cell's, and which estimators they can feed. Evaluation and replay share it."""

from collections.abc import Container, Iterator
from pathlib import Path
from typing import Any

from rosbags.highlevel import AnyReader

from eyecell.cell import CellSettings
from eyecell.cell.settings import SCOPE_SCENARIOS
from eyecell.cell.wiring import ESTIMATORS, estimator_class
from eyecell.errors import InputError, SettingsError
from eyecell.messages import topics
from eyecell.messages.topics import Topic
from eyecell.robots.catalogue import load_robot

COMPRESSED = "sensor_msgs/msg/CompressedImage"
SHOWN = (
    topics.PIVOT,
    topics.CONTROL_STATUS,
    topics.OPERATING_STATE,
    topics.PROCEDURE_STATUS,
    topics.PLAN,
    topics.EYE_MARKER,
    topics.EYE_MODEL,
)
"""The outputs of the controller and the procedure. A replay cannot compute them again, so it plays them."""
BY_TYPE = (topics.LEFT_IMAGE, topics.OCT_VOLUME, topics.WAVELENGTHS, topics.MEASURED_JS)
"""The bag's only topic of the right type stands for each of these, whatever its name."""

Sources = dict[Topic[Any], str]
"""For each of the cell's topics that a bag has, its name there."""


def find_sources(reader: AnyReader, settings: CellSettings, commands: Container[Topic[Any]] = ()) -> Sources:
    """Returns the bag's topics that stand for the cell's. Of the commands, it returns only those in `commands`."""
    types = {name: info.msgtype for name, info in reader.topics.items() if info.msgcount}
    sources: Sources = {}
    for topic in topics.RECORDABLE.values():
        names = [name for name in (topic.name, f"{topic.name}/compressed") if _fits(topic, types.get(name))]
        if names and (topic.kind is not topics.Kind.COMMAND or topic in commands):
            sources[topic] = names[0]
    for rule in settings.replay.remap:
        theirs, _, ours = rule.partition(":=")
        target = topics.RECORDABLE.get(ours)
        if target is None or target.kind is topics.Kind.COMMAND:
            raise SettingsError(f"a remapping is THEIRS:=OURS, where ours is one of the cell's inputs; not {rule!r}")
        if not _fits(target, types.get(theirs)):
            raise InputError(f"the bag has no {target.codec.type} on {theirs}. It has {_listing(reader)}")
        sources = {topic: name for topic, name in sources.items() if name != theirs} | {target: theirs}
    for topic in BY_TYPE:
        names = [name for name, kind in types.items() if _fits(topic, kind) and name not in sources.values()]
        is_missing_and_unique = topic not in sources and len(names) == 1
        if is_missing_and_unique and (topic is not topics.MEASURED_JS or _has_joints(reader, names[0], settings)):
            sources[topic] = names[0]
    for image, info in ((topics.LEFT_IMAGE, topics.LEFT_INFO), (topics.RIGHT_IMAGE, topics.RIGHT_INFO)):
        beside = sources.get(image, "").removesuffix("/compressed").rpartition("/")[0] + "/camera_info"
        if image in sources and _fits(info, types.get(beside)):
            sources.setdefault(info, beside)
    return sources


def choose_estimators(reader: AnyReader, sources: Sources, settings: CellSettings) -> list[str]:
    """Returns the names of the parts that the bag can feed. Raises InputError if there is none."""
    scope, have, chosen = settings.scenario in SCOPE_SCENARIOS, set(sources), []
    for name in [settings.scenario] if scope else ESTIMATORS:
        part = estimator_class(name)
        # From the middle of a bag the gratings would be tared under load, so the recorded forces are better.
        tare_is_missed = name == "force_estimator" and settings.replay.start and topics.FORCES in sources
        if have.issuperset(part.needs()) and not tare_is_missed:
            chosen.append(name)
            have.add(part.gives[0])
    if not chosen:
        needed = ", ".join(f"{topic.name} ({topic.codec.type})" for topic in BY_TYPE[: 1 if scope else None])
        raise InputError(
            f"{Path(settings.replay.bag).name} has no input for any estimator. It has {_listing(reader)}."
            f" One of these is needed: {needed}. `--remap THEIRS:=OURS` names another topic"
        )
    return chosen


def replayed(sources: Sources, estimators: list[str]) -> Sources:
    """Returns what a live replay plays: the sensors, the truth, and whatever no running estimator gives."""
    wanted = {*SHOWN, topics.LEFT_DEPTH}
    for part in map(estimator_class, ESTIMATORS):
        wanted.update(part.needs(), [part.gives[0]], (source.topic for source in part.inputs))
    wanted -= {estimator_class(name).gives[0] for name in estimators}
    return {topic: name for topic, name in sources.items() if topic in wanted or topic.name.startswith("/sim/truth/")}


def read_sources(
    reader: AnyReader, sources: Sources, start: float = 0.0
) -> Iterator[tuple[Topic[Any], Any, int, bytes]]:
    """Yields each message's topic, connection, time in nanoseconds and bytes, from `start` seconds into the bag."""
    if start * 1e9 >= reader.duration:
        raise InputError(f"the bag lasts {reader.duration / 1e9:.3g} s, so it cannot start at {start:g} s")
    by_name = {name: topic for topic, name in sources.items()}
    connections = [connection for connection in reader.connections if connection.topic in by_name]
    begin = reader.start_time + round(1e9 * start)
    for connection, time, data in reader.messages(connections, begin) if connections else ():
        yield by_name[connection.topic], connection, time, data


def _fits(topic: Topic[Any], kind: str | None) -> bool:
    return kind == topic.codec.type or (kind == COMPRESSED and topic.codec is topics.LEFT_IMAGE.codec)


def _has_joints(reader: AnyReader, name: str, settings: CellSettings) -> bool:
    connection, _, data = next(reader.messages(reader.topics[name].connections))
    message: Any = reader.deserialize(data, connection.msgtype)
    return set(load_robot(settings.robot).joint_names) <= set(message.name)


def _listing(reader: AnyReader) -> str:
    return ", ".join(f"{name} ({info.msgtype})" for name, info in reader.topics.items()) or "no topics"
