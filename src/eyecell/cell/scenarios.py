"""What `eyecell run NAME` runs. A scenario names its script, its scorer and its settings, and says what it needs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

from eyecell.errors import SettingsError
from eyecell.procedures.settings import DYNAMIC, STATIC
from eyecell.settings import Settings

if TYPE_CHECKING:
    from eyecell.cell.settings import CellSettings
    from eyecell.procedures.script import Script


@dataclass(frozen=True)
class Scenario:
    """Every node reads this, so write `script` and `scorer` as `module:name`: only their users then import them."""

    script: "Callable[[CellSettings], Script] | str | None"
    """Makes the script. Without one, the cell waits for commands."""
    scorer: type | str = "eyecell.evaluation.scores.scorer:Scorer"
    settings: type[Settings] = Settings
    """The class of the section `plugin`."""
    defaults: Mapping[str, Any] = field(default_factory=dict)
    """The settings that it changes, by their keys."""
    steers_by: tuple[Literal["camera", "oct"], ...] = ("camera", "oct")
    """The images that it needs. With any, frozen readings are faults, and a real arm needs real sensors."""
    robot: Literal["any", "handheld", "mounted"] = "any"
    check: Callable[["CellSettings"], None] = lambda settings: None
    """Raises SettingsError for settings that the scenario cannot run with."""
    hand_follows: bool = True
    """The simulated hand goes along with the script, which moves a handheld robot further than its links reach."""
    phantom: bool = False
    """It runs on a phantom, which takes what would harm an eye."""


def _require_eye_radius(settings: "CellSettings") -> None:
    if not settings.rcm_controller.guard.eye_radius:
        raise SettingsError(f"{settings.scenario} takes the retina's curve from rcm_controller.guard.eye_radius")


def _require_simulated_arm(settings: "CellSettings") -> None:
    if settings.devices.arm != "sim":
        raise SettingsError("the scenario sclera bends the shaft hard, so it needs the simulated arm")


def _require_real_camera(settings: "CellSettings") -> None:
    if settings.devices.camera == "sim":
        raise SettingsError("the scenario mosaic has no simulator; give it a camera, a video or a folder")


_NO_IMAGING = {"devices.camera": "external", "devices.oct": "external"}

INJECTION = Scenario("eyecell.cell.scripts:create_injection", "eyecell.evaluation.reports.outcome:OutcomeScorer")
TRACING = Scenario(
    "eyecell.cell.scripts:create_tracing",
    "eyecell.evaluation.reports.outcome:OutcomeScorer",
    defaults={"robot.name": "micron"},
    robot="handheld",
    check=_require_eye_radius,
)
_LASER = {"tip_detector.method": "marker", "sim.camera.aiming_beam": True}
PHOTOCOAGULATION = replace(
    TRACING, script="eyecell.cell.scripts:create_photocoagulation", defaults={**TRACING.defaults, **_LASER}
)
PIVOT = Scenario(
    "eyecell.cell.scripts:create_pivot_sweep",
    "eyecell.evaluation.scores.pivot:PivotScorer",
    # The sweeps go deep without OCT, so they are for a model eye of the usual size.
    defaults={**_NO_IMAGING, "sim.eye.turn": 0, "rcm_controller.guard.min_axial_length": 0.024},
    steers_by=(),
)
STEADY = Scenario(
    "eyecell.cell.scripts:create_steady_hold",
    "eyecell.evaluation.scores.steady:SteadyScorer",
    defaults=_NO_IMAGING,
    steers_by=(),
    robot="handheld",
    hand_follows=False,
)
SCLERA = Scenario(
    "eyecell.cell.scripts:create_sclera_trial",
    "eyecell.evaluation.scores.sclera:ScleraScorer",
    # The paper's phantom takes forces that an eye must not, and has no retina to guard.
    defaults={
        **_NO_IMAGING,
        "devices.stereo": "sim",
        "sim.eye.turn": 0,
        "sim.phantom": {"pushes": STATIC, "probe": (DYNAMIC[1] - 6, DYNAMIC[1] - 2)},
        "sim.stereo": {"hidden": (DYNAMIC[0] + 3, DYNAMIC[0] + 7), "lift_time": DYNAMIC[0] + 7, "lift": 0.01},
        "tip_fusion": {"stiffness": 6.8e-3, "stiffness_sigma": 0.7},
        "procedure.max_sclera_force": 0.6,
        "rcm_controller": {
            "guard": {"max_sclera_force": 0.6, "max_tip_force": 0.6, "max_entry_force": 0.6, "eye_radius": 0},
            "admittance.yield_force": 0.6,
        },
    },
    steers_by=(),
    robot="mounted",
    check=_require_simulated_arm,
    phantom=True,
    hand_follows=False,
)
TELEOP = DENSE_SLAM = Scenario(None, steers_by=(), hand_follows=False)
MOSAIC = replace(TELEOP, defaults={"devices.camera": "external"}, check=_require_real_camera)
