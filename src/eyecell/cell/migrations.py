"""Brings the settings that an earlier release stored up to date."""

from typing import Any


def migrate_settings(content: dict[str, Any]) -> dict[str, Any]:
    """Returns a cell file's content as this release needs it.

    The first release ran Micron's procedures without OCT, and stored that. A simulated one now gets the simulated
    scanner. Such a file lists every key of its release, and so has `devices.reject_frozen` but no `devices.controller`.
    """
    devices = content.get("devices")
    if content.get("scenario") not in ("tracing", "photocoagulation") or not isinstance(devices, dict):
        return content
    from_first_release = "reject_frozen" in devices and "controller" not in devices
    if from_first_release and [devices.get(name) for name in ("arm", "camera", "oct")] == ["sim", "sim", "external"]:
        return content | {"devices": devices | {"oct": "sim"}}
    return content
