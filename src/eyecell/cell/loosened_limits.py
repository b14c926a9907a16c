"""Finds the safety limits that the settings have loosened, so that no run has them loosened unnoticed."""

from operator import attrgetter

from eyecell.cell.settings import CellSettings, load_settings

_GUARD = "rcm_controller.guard."
UPPER_LIMITS = (
    *(_GUARD + key for key in ("max_sclera_force", "max_tip_force", "max_entry_force", "jolt_force", "force_timeout")),
    *(_GUARD + key for key in ("max_unchecked_depth", "max_sideways", "scan_timeout", "min_axial_length")),
    *("rcm_controller.max_speed", "rcm_controller.pivot_tolerance", "rcm_controller.command_timeout"),
    *("procedure.max_sclera_force", "force_estimator.max_tare_force", "ros2_control.watchdog"),
    *("procedure.allow_fovea", "procedure.allow_disc"),
)
LOWER_LIMITS = (
    *(_GUARD + key for key in ("min_clearance", "blind_margin", "withdrawal_speed", "lens_margin")),
    "procedure.vessel_margin",
)


def loosened_limits(settings: CellSettings) -> list[str]:
    """Returns a sentence for each limit that is looser than the scenario's own."""
    usual, sentences = load_settings(None, [("scenario", settings.scenario)]), []
    for key in (*UPPER_LIMITS, *LOWER_LIMITS):
        value, default = attrgetter(key)(settings), attrgetter(key)(usual)
        if value > default if key in UPPER_LIMITS else value < default:
            sentences.append(f"{key} is {value}, which is less safe than the usual {default}")
    if usual.rcm_controller.guard.eye_radius and not settings.rcm_controller.guard.eye_radius:
        sentences.append(f"{_GUARD}eye_radius is 0, so nothing guards the retina while OCT does not see the needle")
    if settings.devices.controller == "external":
        sentences.append("devices.controller is external, so the guard can stop the arm but cannot brake it in time")
    return sentences
