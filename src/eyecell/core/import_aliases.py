"""Makes released import paths and names work, from the table in moved_names.py. It imports nothing in advance."""

import functools
import importlib
import inspect
import sys
from collections.abc import Callable, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

from eyecell.moved_names import ARGUMENTS, MODULES, NAMES, VALUES

PREFIX = "eyecell."
REMOVED_PACKAGES = {"offline"}
CHANGED_MODULES = {key.partition(":")[0] for key in (*NAMES, *ARGUMENTS, *VALUES)}


class AliasFinder:
    """An entry for `sys.meta_path`. An old path gives the same module object as the new one."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        module = name.removeprefix(PREFIX) if name.startswith(PREFIX) else ""
        if module in MODULES or module in REMOVED_PACKAGES:
            return ModuleSpec(name, self, is_package=module in REMOVED_PACKAGES)  # type: ignore[arg-type]
        if module in CHANGED_MODULES and (spec := PathFinder.find_spec(name, path)):
            spec.loader = _LoaderWithOldNames(name, str(spec.origin))
            return spec
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        """Returns None, so that Python creates the empty module that `exec_module` replaces."""

    def exec_module(self, module: ModuleType) -> None:
        if new_path := MODULES.get(module.__name__.removeprefix(PREFIX)):
            sys.modules[module.__name__] = importlib.import_module(PREFIX + new_path)


class _LoaderWithOldNames(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        for name, renamed in _entries(ARGUMENTS, module).items():
            owner, function = _split(module, name)
            setattr(owner, function, _with_old_arguments(getattr(owner, function), renamed))
        elsewhere = {}
        for old, new in _entries(NAMES, module).items():
            owner, name = _split(module, old)
            if ":" in new:
                elsewhere[old] = new
            else:
                setattr(owner, name, vars(owner)[new] if new in vars(owner) else _forward_to(new))
        vars(module)["__getattr__"] = functools.partial(_find_moved, module, elsewhere)


def _entries(table: dict[str, Any], module: ModuleType) -> dict[str, Any]:
    start = module.__name__.removeprefix(PREFIX) + ":"
    return {key.removeprefix(start): value for key, value in table.items() if key.startswith(start)}


def _split(module: ModuleType, name: str) -> tuple[Any, str]:
    """Returns the class or module that holds `name`, and the last part of the name."""
    owner, _, last = name.rpartition(".")
    return getattr(module, owner) if owner else module, last


def _forward_to(attribute: str) -> property:
    return property(lambda self: getattr(self, attribute), lambda self, value: setattr(self, attribute, value))


def _find_moved(module: ModuleType, moved: dict[str, str], name: str) -> Any:
    if compute := _entries(VALUES, module).get(name):
        return compute(module)
    if name not in moved:
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
    path, _, new_name = moved[name].partition(":")
    return getattr(importlib.import_module(PREFIX + path), new_name)


def _with_old_arguments(function: Callable[..., Any], renamed: dict[str, str]) -> Callable[..., Any]:
    """Returns `function`, accepting both names. Its signature shows the old one in place, and the new one last."""

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        return function(*arguments, **{renamed.get(name, name): value for name, value in keywords.items()})

    signature, old_names = inspect.signature(function), {new: old for old, new in renamed.items()}
    shown = [each.replace(name=old_names.get(name, name)) for name, each in signature.parameters.items()]
    shown += [signature.parameters[new].replace(kind=inspect.Parameter.KEYWORD_ONLY, default=...) for new in old_names]
    call.__signature__ = signature.replace(parameters=shown)  # type: ignore[attr-defined]
    return call
