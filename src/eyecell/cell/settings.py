"""All settings of one cell. A key is the same in a file, after `--set`, and as a ROS parameter."""

import math
from collections.abc import Iterable
from operator import attrgetter
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, SerializeAsAny, ValidationInfo, field_validator

from eyecell.cell.migrations import migrate_settings
from eyecell.cell.scenarios import Scenario
from eyecell.control.settings import ControlSettings
from eyecell.core.resources import expand_home
from eyecell.dense.settings import DenseSettings
from eyecell.devices.settings import (
    DeviceSettings,
    InterrogatorSettings,
    PlaybackSettings,
    RecorderSettings,
    ReplaySettings,
    Ros2ControlSettings,
    ViewerSettings,
    is_live_camera,
)
from eyecell.errors import InputError, SettingsError
from eyecell.files.bags.layout import find_bag, recorded_settings
from eyecell.files.settings_file import read_versioned, without_version
from eyecell.files.text import format_versioned, parse_yaml
from eyecell.files.volumes.settings import ScannerSettings
from eyecell.force.estimator import ForceSettings
from eyecell.fusion.settings import FusionSettings
from eyecell.geometry.microscope import Microscope
from eyecell.geometry.wide_camera import WideCamera
from eyecell.messages.topics import RECORDABLE
from eyecell.mosaic.settings import MosaicSettings
from eyecell.oct.settings import OctSettings
from eyecell.procedures.settings import InjectionSettings, LaserSettings, PivotSettings, TracingSettings
from eyecell.registry import ROBOTS, SCENARIOS
from eyecell.robots.catalogue import URDF, URDF_SUFFIXES, RobotSettings
from eyecell.settings import Settings, override
from eyecell.sim.settings import SimSettings
from eyecell.vision.settings import SlamSettings, TipDetectorSettings
from eyecell.vision.trocar.settings import TrocarSettings

SHORT_NAMES = {
    "robot": "robot.name",
    **{device: f"devices.{device}" for device in ("camera", "oct", "stereo", "wide_camera", "fbg", "arm")},
    "seed": "sim.seed",
    "duration": "sim.duration",
    "bag": "replay.bag",
    "view": "viewer.enabled",
}
"""Launch arguments, and the settings that they stand for."""

SCOPE_SCENARIOS = ("mosaic", "dense_slam")
"""The scenarios that run the node of their name on one camera, with no robot and no simulated clock."""

NOT_REPLAYED = ("devices", "discovery", "host", "plugin", "real_time_priority", "recorder", "replay", "viewer")


class CellSettings(Settings):
    scenario: Annotated[str, AfterValidator(SCENARIOS.check)] = "injection"
    """`eyecell run --help` lists them. `teleop` waits for commands; `mosaic` and `dense_slam` need only a camera."""
    tool: str = ""
    """The tool's calibration file. Empty means config/tools/three_zone.yaml."""
    discovery: Literal["localhost", "subnet"] = "localhost"
    """Who can find the nodes. With `subnet`, anyone on the network can read the topics and command the robot."""
    host: Literal["all", "imaging", "control"] = "all"
    """Which nodes this computer starts, where the cell is split over two."""
    real_time_priority: bool = True
    """The control loop's nodes ask for SCHED_FIFO. The system grants it to root, and from `ulimit -r` 10."""
    devices: DeviceSettings = DeviceSettings()
    robot: RobotSettings = RobotSettings()
    microscope: Microscope = Microscope()
    wide_camera: WideCamera = WideCamera()
    sim: SimSettings = SimSettings()
    microscope_camera: PlaybackSettings = PlaybackSettings()
    vessel_slam: SlamSettings = SlamSettings()
    mosaic: MosaicSettings = MosaicSettings()
    dense_slam: DenseSettings = DenseSettings()
    tip_detector: TipDetectorSettings = TipDetectorSettings()
    trocar_detector: TrocarSettings = TrocarSettings()
    fbg_interrogator: InterrogatorSettings = InterrogatorSettings()
    force_estimator: ForceSettings = ForceSettings()
    oct_scanner: ScannerSettings = ScannerSettings()
    oct_needle_tracker: OctSettings = OctSettings()
    rcm_controller: ControlSettings = ControlSettings()
    tip_fusion: FusionSettings = FusionSettings()
    procedure: InjectionSettings = InjectionSettings()
    tracing: TracingSettings = TracingSettings()
    laser: LaserSettings = LaserSettings()
    pivot: PivotSettings = PivotSettings()
    ros2_control: Ros2ControlSettings = Ros2ControlSettings()
    recorder: RecorderSettings = RecorderSettings()
    replay: ReplaySettings = ReplaySettings()
    viewer: ViewerSettings = ViewerSettings()
    plugin: SerializeAsAny[Settings] = Field(default_factory=dict, validate_default=True)
    """The settings of a scenario from another package."""

    @field_validator("plugin", mode="before")
    @classmethod
    def _fits_the_scenario(cls, values: Any, info: ValidationInfo) -> Settings:
        scenario = info.data.get("scenario")  # It is missing if it was refused.
        return SCENARIOS.load(scenario).settings.model_validate(values) if scenario else Settings()

    @field_validator("robot")
    @classmethod
    def _keeps_simulated_mount_from_real_arm(cls, robot: RobotSettings, info: ValidationInfo) -> RobotSettings:
        simulated = "devices" in info.data and info.data["devices"].arm == "sim"
        return robot if simulated else robot.model_copy(update={"simulated_mount": ()})

    @field_validator("recorder")
    @classmethod
    def _records_known_topics(cls, recorder: RecorderSettings) -> RecorderSettings:
        if unknown := [name for name in recorder.topics if name not in RECORDABLE]:
            raise ValueError(f"{unknown[0]!r} is not one of the cell's topics")
        return recorder

    @property
    def chosen_scenario(self) -> Scenario:
        return SCENARIOS.load(self.scenario)

    @property
    def hand_follows(self) -> bool:
        return self.chosen_scenario.hand_follows

    @property
    def simulated_sensors(self) -> list[str]:
        """The sensors that the simulator stands in for, with `devices.wide_camera: auto` resolved."""
        devices, scenario = self.devices, self.chosen_scenario
        is_needed = scenario.script and scenario.steers_by and devices.arm == "sim"
        if devices.wide_camera == "auto" and is_needed:
            return [*devices.simulated_sensors, "wide_camera"]
        return devices.simulated_sensors

    @property
    def has_wide_camera(self) -> bool:
        """Whether the cell has a view of the outside of the eye, and so runs `trocar_detector`."""
        return self.devices.wide_camera == "external" or "wide_camera" in self.simulated_sensors

    @property
    def sweep_angle(self) -> float:
        return self.pivot.angle or math.radians(8 if self.robot.name == "micron" else 30)

    def to_yaml(self) -> str:
        return format_versioned(self.model_dump(mode="json"))


def load_settings(file: Path | None = None, changes: Iterable[tuple[str, Any]] = ()) -> CellSettings:
    """Returns the defaults, overridden in turn by the scenario, a given bag, `file`, and each (key, value).

    A relative path starts from the file that gives it, or else from the working folder.
    """
    given = {SHORT_NAMES.get(key, key): value for key, value in changes}
    content = {} if file is None else migrate_settings(read_versioned(file))
    scenario = str(given.get("scenario", content.get("scenario", "")))
    # The scenario decides which keys the section `plugin` has, so it is the same in every step.
    chosen = {"scenario": scenario} if scenario and scenario in SCENARIOS else {}
    settings = override(CellSettings(), {**chosen, **SCENARIOS.load(scenario).defaults} if chosen else {})
    if given.get("replay.bag"):
        given["replay.bag"] = str(bag := find_bag(expand_home(str(given["replay.bag"]))))
        settings = override(settings, _recorded(bag) | chosen, f"the settings in {bag}")
    if file is not None:
        settings = _anchor_paths(override(settings, content | chosen, str(file)), file.absolute().parent)
    return _place_robot(_anchor_paths(override(settings, given), Path.cwd()))


def recorded_device(bag: Path, name: str) -> str:
    """Returns the setting `devices.NAME` of the run that recorded a bag; `sim`, the default, if it does not say."""
    devices = _stored_in(bag).get("devices")
    return str(devices.get(name, "sim")) if isinstance(devices, dict) else "sim"


def _place_robot(settings: CellSettings) -> CellSettings:
    """Computes `robot.simulated_mount` anew, so that a saved one never outlives its home. A replay keeps its own."""
    robot = settings.robot
    if robot.name != URDF:
        for_urdf = robot.home or robot.mount or robot.file.lower().endswith(URDF_SUFFIXES)
        if for_urdf and not ROBOTS.is_from_package(robot.name):
            raise SettingsError(f"the robot {robot.name} takes no URDF, home or mount; use --robot arm.urdf")
        return settings
    if settings.replay.bag and robot.simulated_mount and recorded_device(Path(settings.replay.bag), "arm") != "sim":
        return override(settings, {"robot.simulated_mount": ()})
    if settings.replay.bag or settings.devices.arm != "sim":
        return settings
    from eyecell.cell.urdf_mount import simulated_mount  # It imports the simulator, which is slow.

    return override(settings, {"robot.simulated_mount": () if robot.mount else simulated_mount(robot)})


def _recorded(bag: Path) -> dict[str, Any]:
    """Returns a bag's settings, without those that say how to start a run: a bag must not open discovery."""
    stored = {key: value for key, value in _stored_in(bag).items() if key not in NOT_REPLAYED}
    if str(stored.get("scenario")) not in SCENARIOS:  # A replay runs no script, so it needs no lab's package.
        stored.pop("scenario", None)
    return stored | {"sim.duration": 0}


def _stored_in(bag: Path) -> dict[str, Any]:
    content = parse_yaml(recorded_settings(bag), str(bag)) or {}
    if not isinstance(content, dict):
        raise InputError(f"the settings in {bag} are damaged")
    return without_version(content, bag)


def _anchor_paths(settings: CellSettings, folder: Path) -> CellSettings:
    """Returns the settings with each relative path joined to `folder`."""
    devices = settings.devices
    devices_from_files = {
        "devices.camera": "camera" in devices.played,
        "devices.right_camera": not is_live_camera(devices.right_camera),
        "devices.oct": devices.has_oct_files,
        "devices.fbg": devices.has_fbg_log,
    }
    keys = ["tool", "replay.bag", "robot.file", "mosaic.model", "dense_slam.camera", "vessel_slam.map"]
    keys += ["sim.camera.photograph", "sim.camera.vessels", *filter(devices_from_files.get, devices_from_files)]
    paths = {key: attrgetter(key)(settings) for key in keys}
    return override(settings, {key: str(folder / expand_home(path)) for key, path in paths.items() if path})
