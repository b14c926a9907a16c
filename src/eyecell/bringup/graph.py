"""The graph, described once, as data. `eyecell run` and the launch files both start what `describe_graph` gives."""

import json
import os
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from pathlib import Path

from eyecell.bringup.replay import plan_replay
from eyecell.cell import CellSettings
from eyecell.cell.settings import SCOPE_SCENARIOS
from eyecell.cell.wiring import cell_parts
from eyecell.core.resources import share_dir
from eyecell.devices.instruments import free_port
from eyecell.devices.settings import EMULATORS, Instrument
from eyecell.files.results import BAG_FOLDER, SETTINGS_FILE
from eyecell.messages import topics
from eyecell.messages.topics import LARGE_READINGS
from eyecell.sim.pacer import TRAILING
from eyecell.sim.sensors.fbg import SAMPLES_PER_TICK

PROFILE_VARIABLES = ("FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE")

IMAGING = ("microscope_camera", "oct_scanner", "vessel_slam", "tip_detector", "trocar_detector", "oct_needle_tracker")
"""The nodes that `host:=imaging` starts."""

Parameters = dict[str, str | int | bool | list[str]]


@dataclass(frozen=True)
class NodeSpec:
    name: str
    follows: str = ""
    """The simulated device whose clock waits for this node."""
    ends_run: bool = False
    """Whether its clean exit is the end of the run. Any other node's exit is a failure."""
    large_messages: bool = False
    parameters: Parameters = field(default_factory=dict)
    environment: dict[str, str] = field(default_factory=dict)
    alias: str = ""
    """The node's name in the graph, where two run the same program."""

    @property
    def node_name(self) -> str:
        return self.alias or self.name


def describe_graph(settings: CellSettings, out: Path, environment: dict[str, str]) -> list[NodeSpec]:
    """Returns the nodes of one run, which read their settings from `out` and record into it. The recorder is last."""
    if settings.replay.bag:
        nodes, lockstep = _replay(settings, out), False
    elif settings.scenario in SCOPE_SCENARIOS:
        nodes, lockstep = _scope(settings, out), False
    else:
        nodes, lockstep = _cell(settings, out)
    peers = ",".join(node.name for node in nodes) if lockstep else ""
    if settings.host != "all":
        nodes = _on_host(settings, nodes)
    if settings.viewer.enabled:  # Nothing waits for it.
        nodes.insert(0, NodeSpec("viewer", parameters={"use_sim_time": False, "peers": ""}))
    simulated = lockstep or bool(settings.replay.bag)
    shared: Parameters = {"use_sim_time": simulated, "settings": str(out.absolute() / SETTINGS_FILE), "peers": peers}
    environment = environment | {"ROS_AUTOMATIC_DISCOVERY_RANGE": settings.discovery.upper()}
    return [
        replace(node, parameters=shared | node.parameters, environment=_dds_profile(node) | environment)
        for node in nodes
    ]


def _on_host(settings: CellSettings, nodes: list[NodeSpec]) -> list[NodeSpec]:
    """Returns this computer's nodes. Each computer has a recorder, so that no image crosses the network for it."""
    *others, recorder = nodes
    imaging, images = settings.host == "imaging", [topic.name for topic in LARGE_READINGS]
    if imaging:
        names = [*images, topics.LEFT_INFO.name, topics.RIGHT_INFO.name, topics.DIAGNOSTICS.name]
        recorder = replace(recorder, alias="imaging_recorder", parameters=recorder.parameters | {"awaited": False})
    else:
        names = [topic.name for topic in topics.RECORDED if topic not in LARGE_READINGS]
    chosen: Parameters = {} if settings.recorder.topics else {"recorder.topics": names}
    recorder = replace(recorder, parameters=recorder.parameters | chosen)
    return [*(node for node in others if (node.name in IMAGING) == imaging), recorder]


def _replay(settings: CellSettings, out: Path) -> list[NodeSpec]:
    """Returns the nodes of a replay. It is recorded only if `recorder.topics` names something."""
    estimators, command = plan_replay(settings)
    extra: dict[str, Parameters] = {name: {"out": str(out.absolute())} for name in SCOPE_SCENARIOS}
    extra["tip_detector"] = {"devices.stereo": "detector"}
    readers = [NodeSpec(name, large_messages=True, parameters=extra.get(name, {})) for name in estimators]
    if settings.recorder.topics:
        readers.append(_recorder(out))
    playing: Parameters = {"readers": ",".join(node.name for node in readers), "command": json.dumps(command)}
    player = NodeSpec("player", ends_run=True, large_messages=True, parameters=playing | {"use_sim_time": False})
    return [player, *readers]


def _scope(settings: CellSettings, out: Path) -> list[NodeSpec]:
    estimator = NodeSpec(settings.scenario, ends_run=True, large_messages=True, parameters={"out": str(out.absolute())})
    if settings.devices.camera == "external":
        return [estimator, _recorder(out)]
    camera = "capsule_sim" if settings.devices.camera == "sim" else "microscope_camera"
    return [NodeSpec(camera, large_messages=True), estimator, _recorder(out)]


def _cell(settings: CellSettings, out: Path) -> tuple[list[NodeSpec], bool]:
    """Returns the nodes of a cell with a robot, and whether they run in lockstep."""
    devices, port = settings.devices, free_port() if settings.devices.fbg in EMULATORS else 0
    parts = [_part(name, changes, settings) for name, changes in cell_parts(settings).items()]
    nodes = [*_drivers(settings, port), *parts, _recorder(out, TRAILING)]
    # A real arm cannot wait for anyone, so with one there is no lockstep and no simulated clock.
    lockstep = devices.arm == "sim"
    followers = ",".join(["sim=", *(f"{node.name}={node.follows}" for node in nodes)]) if lockstep else ""
    parameters: Parameters = {"use_sim_time": False, "followers": followers, "emulator_port": port}
    if lockstep or devices.simulated_sensors:
        nodes.insert(0, NodeSpec("sim", ends_run=lockstep, large_messages=True, parameters=parameters))
    return nodes, lockstep


def _part(name: str, changes: Parameters, settings: CellSettings) -> NodeSpec:
    """Returns a part's node, with the simulated device whose clock waits for it."""
    devices, scripted = settings.devices, settings.chosen_scenario.script is not None
    paced = devices.simulated_sensors + devices.played
    camera, scanner = (kind if kind in paced else "" for kind in ("camera", "oct"))
    follows = {
        "vessel_slam": camera,
        # A left frame from a file may never get its right one, and the simulator must not wait for that pair.
        "tip_detector": "" if devices.stereo == "detector" and devices.camera != "sim" else camera,
        "trocar_detector": "wide_camera" if "wide_camera" in settings.simulated_sensors else "",
        "oct_needle_tracker": scanner,
        "force_estimator": "fbg" if "fbg" in devices.simulated_sensors else "",
        "rcm_controller": "arm",
        "tip_fusion": "" if scripted else "arm",
        "procedure": "arm",
    }.get(name, "")
    if name in ("robot_kinematics", "tip_fusion") and not follows:  # A later part answers for them.
        changes = changes | {"awaited": False}
    return NodeSpec(name, follows, name == "procedure", name in ("vessel_slam", "oct_needle_tracker"), changes)


def _recorder(out: Path, follows: str = "") -> NodeSpec:
    return NodeSpec("recorder", follows, parameters={"bag": str(out.absolute() / BAG_FOLDER)})


def _drivers(settings: CellSettings, emulator_port: int) -> list[NodeSpec]:
    follows = dict.fromkeys(settings.devices.played, TRAILING)
    drivers = [NodeSpec("ros2_control_arm", ends_run=True)] if settings.devices.arm == "ros2_control" else []
    if settings.devices.has_camera_driver:
        drivers.append(NodeSpec("microscope_camera", follows.get("camera", ""), large_messages=True))
    if settings.devices.oct not in ("sim", "external"):
        drivers.append(NodeSpec("oct_scanner", follows.get("oct", ""), large_messages=True))
    if settings.devices.fbg in EMULATORS:
        # The emulator's clock is the simulator's, and lockstep needs a batch to end with each tick.
        parameters: Parameters = {
            "devices.fbg": Instrument(EMULATORS[settings.devices.fbg], "127.0.0.1", emulator_port).url,
            "fbg_interrogator.clock": "instrument",
            "fbg_interrogator.batch": SAMPLES_PER_TICK,
        }
        drivers.append(NodeSpec("fbg_interrogator", parameters=parameters))
    elif settings.devices.fbg not in ("sim", "external"):
        drivers.append(NodeSpec("fbg_interrogator"))
    return drivers


def _dds_profile(node: NodeSpec) -> dict[str, str]:
    """Returns the variable that names eyecell's DDS profile, unless the user has set one."""
    if not node.large_messages or any(variable in os.environ for variable in PROFILE_VARIABLES):
        return {}
    before_kilted = int(version("rclpy").partition(".")[0]) < 9
    return {PROFILE_VARIABLES[before_kilted]: str(share_dir() / "config/fastdds.xml")}
