"""What `eyecell doctor` finds: in the installation, the devices, and a running cell."""

import importlib.util
import shutil
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from eyecell.bringup.interfaces import interface_environment
from eyecell.bringup.preflight import input_checks
from eyecell.cell import CellSettings
from eyecell.errors import EyecellError
from eyecell.geometry import frames
from eyecell.messages.rates import RATES

OK, NOTE, FAILED = "ok", "note", "FAILED"
SHARED_MEMORY = 512 * 2**20
REMEDIES = {
    "Tool file": "make one with `eyecell calibrate tool`",
    "Camera": "check `devices.camera`, that no other program has it, and that you are in the group `video`",
    "OCT scanner": "start its OpenIGTLink server, and check `devices.oct`",
    "Interrogator": "check its cable, its address in `devices.fbg`, and that no other client holds it",
}


class Finding(NamedTuple):
    subject: str
    verdict: str
    detail: str = ""
    remedy: str = ""


def check_installation(settings: CellSettings, announce: Callable[[str], None]) -> Iterator[Finding]:
    build = partial(interface_environment, announce)
    ros = _run_check("ROS 2 and the messages", build, "the commands on files work without it")
    yield ros._replace(detail=f"rclpy {version('rclpy')}") if ros.verdict == OK else ros
    if importlib.util.find_spec("viser") is None:
        yield Finding("Live page", NOTE, "Viser is not installed", 'run `pip install ".[view]"` to use --view')
    for subject, path, least, remedy in (
        ("Shared memory", "/dev/shm", SHARED_MEMORY, "run `fastdds shm clean`; give a container --shm-size=1g"),
        ("Disk", ".", settings.recorder.min_free_bytes + 10**9, "free some, or choose another --out"),
    ):
        free = shutil.disk_usage(path).free if Path(path).exists() else 0
        detail = f"{free / 1e9:.1f} GB free"
        yield Finding(subject, OK, detail) if free >= least else Finding(subject, FAILED, detail, remedy)


def check_devices(settings: CellSettings) -> Iterator[Finding]:
    """Opens each device, so no cell may be running."""
    devices = settings.devices
    sources = {"Camera": devices.camera, "OCT scanner": devices.oct, "Interrogator": devices.fbg}
    for subject, check in input_checks(settings).items():
        found = _run_check(subject, partial(check, settings), REMEDIES.get(subject, "correct the cell file"))
        if found.verdict != OK:
            yield found
        elif subject in sources:
            yield Finding(subject, NOTE if sources[subject] == "external" else OK, sources[subject])


def check_cell(seen: Mapping[str, Any]) -> Iterator[Finding]:
    """Checks a running cell. `seen` is what nodes/runtime/probe.py prints."""
    yield from _check_rates(seen["stamps"], seen["publishers"])
    yield _check_tf_tree(seen["edges"])
    for name, (level, message) in sorted(seen["reports"].items()):
        verdict = (OK, NOTE, FAILED)[min(level, 2)]
        yield Finding(f"Node {name}", verdict, message if level else "", "see nodes.log" if verdict == FAILED else "")


def _check_rates(stamps: Mapping[str, list[float]], publishers: Mapping[str, list[list[str]]]) -> Iterator[Finding]:
    """Measures the rates by the stamps, so a simulator that is slower than real time still passes."""
    has_inputs = True
    for topic, (least, remedy) in RATES.items():
        types, steps = {kind for kind, *_ in publishers.get(topic.name, [])}, np.diff(stamps.get(topic.name, []))
        if not types:
            has_inputs = False
            yield Finding(topic.name, NOTE, "no publisher", "start its driver, if the cell has that device")
        elif types != {topic.codec.type}:
            yield Finding(topic.name, FAILED, f"published as {', '.join(sorted(types))}", f"publish {topic.codec.type}")
        elif not len(steps):
            yield Finding(topic.name, FAILED if has_inputs or topic.kind.name == "SENSOR" else NOTE, "silent", remedy)
        elif (period := float(np.median(steps))) <= 0:
            yield Finding(topic.name, FAILED, "its stamps stand still", "stamp each message with its sample's time")
        elif period * least > 1:
            yield Finding(topic.name, FAILED, f"{1 / period:.3g} Hz", f"it needs {least:g} Hz: {remedy}")
        else:
            yield Finding(topic.name, OK, f"{1 / period:.3g} Hz")


def _check_tf_tree(edges: list[list[str]]) -> Finding:
    parents: dict[str, str] = {}
    for child, parent in edges:
        if parents.setdefault(child, parent) != parent:
            detail = f"{child} has the parents {parents[child]} and {parent}"
            return Finding("TF tree", FAILED, detail, "stop one of their publishers")
    roots = sorted(set(parents.values()) - set(parents))
    if roots in ([frames.WORLD], [frames.DENSE_MAP]):
        return Finding("TF tree", OK, f"{len(parents)} frames under {roots[0]}")
    detail = f"its roots are {', '.join(roots)}" if roots else "it has no root"
    return Finding("TF tree", FAILED, detail, "check that the joint states arrive, and tie your own frames to `world`")


def _run_check(subject: str, check: Callable[[], object], remedy: str) -> Finding:
    try:
        check()
    except EyecellError as error:
        return Finding(subject, FAILED, str(error), remedy)
    return Finding(subject, OK)
