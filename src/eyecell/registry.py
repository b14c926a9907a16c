"""Every robot, procedure, detector and device driver, by name. docs/extending.md says what each must be.

An entry is `module:name`, and is imported only when it is chosen. An installed package adds its own as entry points in
the same form. It cannot replace one of eyecell's.
"""

import pkgutil
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from eyecell.errors import SetupError


class Registry:
    def __init__(self, group: str, built_in: Mapping[str, str]) -> None:
        self._group, self._built_in = group, built_in
        self._loaded: dict[str, Any] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._built_in or name in self._installed

    @property
    def names(self) -> list[str]:
        return list({**self._built_in, **self._installed})

    def is_from_package(self, name: str) -> bool:
        return name not in self._built_in and name in self._installed

    def check(self, name: str) -> str:
        """Returns `name` if it is known. Else it raises ValueError, as a validator of settings must."""
        if name not in self:
            raise ValueError(f"it should be one of {', '.join(self.names)}")
        return name

    def load(self, name: str) -> Any:
        if name not in self._loaded:
            self._loaded[name] = resolve(self._built_in.get(name) or self._find_installed(name))
        return self._loaded[name]

    def _find_installed(self, name: str) -> str:
        first, *others = sorted(self._installed[name])
        if others:
            raise SetupError(f"both {first} and {others[0]} are installed as {name!r} in {self._group}; remove one")
        return first

    @cached_property
    def _installed(self) -> dict[str, set[str]]:
        from importlib.metadata import entry_points  # The search is slow, and built-in names do without it.

        found = entry_points(group=self._group)
        return {name: {entry.value for entry in found.select(name=name)} for name in sorted(found.names)}


def resolve(entry: Any) -> Any:
    """Imports an entry that is written `module:name`. Any other value is returned as it is."""
    try:
        return pkgutil.resolve_name(entry) if isinstance(entry, str) else entry
    except (ImportError, AttributeError, SyntaxError, ValueError) as error:
        raise SetupError(f"cannot load {entry}: {error}") from None


_SCENARIOS = ("injection", "tracing", "photocoagulation", "pivot", "steady", "sclera", "teleop", "mosaic", "dense_slam")
SCENARIOS = Registry("eyecell.procedures", {name: f"eyecell.cell.scenarios:{name.upper()}" for name in _SCENARIOS})
ROBOTS = Registry(
    "eyecell.robots",
    {
        "hybrid": "eyecell.robots.hybrid:load_hybrid",
        "sher": "eyecell.robots.sher:load_sher",
        "micron": "eyecell.robots.micron:load_micron",
        "urdf": "eyecell.robots.urdf_robot:load_urdf_robot",
    },
)
TIP_DETECTORS = Registry(
    "eyecell.detectors",
    {"shaft": "eyecell.vision.tip_detector:locate_bare_tip", "marker": "eyecell.vision.tip_detector:locate_marker"},
)
DRIVERS = {
    "camera": Registry("eyecell.cameras", {}),
    "oct": Registry("eyecell.scanners", {"igtl": "eyecell.cell.drivers:open_scanner"}),
    "fbg": Registry(
        "eyecell.interrogators", dict.fromkeys(("sm130", "hyperion"), "eyecell.cell.drivers:open_interrogator")
    ),
}
"""For each kind of device, by the scheme of its URL."""
