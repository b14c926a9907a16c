"""Typed settings. One class defines a component's YAML check, its ROS parameters and its reference table."""

import ast
import contextlib
import difflib
import inspect
import itertools
import reprlib
import sys
from collections.abc import Container, Iterator, Mapping
from functools import cache
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from eyecell.errors import SettingsError

Triple = tuple[float, float, float]


class Settings(BaseModel):
    """Immutable, finite, and strict about unknown keys. `walk` gives each field its docstring as its description."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True
    )

    @field_validator("*", mode="before")
    @classmethod
    def _reject_bool_as_number(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, bool) and cls.model_fields[str(info.field_name)].annotation in (int, float):
            raise ValueError("Input should be a number")
        return value


S = TypeVar("S", bound=Settings)


def walk(
    settings: Settings, prefix: str = "", only: Container[str] | None = None
) -> Iterator[tuple[str, Any, FieldInfo]]:
    """Yields each setting's dotted key, its value in plain types, and its field. `only` selects top-level names."""
    plain = settings.model_dump(mode="json")
    for name, field in type(settings).model_fields.items():
        value = getattr(settings, name)
        if only is not None and name not in only:
            continue
        if isinstance(value, Settings):
            yield from walk(value, f"{prefix}{name}.")
        else:
            field.description = field.description or _docstring(type(settings), name)
            # A value that is saved as null, to be computed again, is still shown.
            yield prefix + name, to_jsonable_python(value) if plain[name] is None else plain[name], field


def _docstring(model: type[Settings], name: str) -> str | None:
    """Returns a field's docstring. pydantic could read it, but only at import, which would slow each node's start."""
    owner = next(base for base in model.__mro__ if name in inspect.get_annotations(base))
    return _docstrings(owner.__module__).get((owner.__name__, name))


@cache
def _docstrings(module: str) -> dict[tuple[str, str], str]:
    """Returns the docstrings of all the fields in a module, keyed by class name and field name."""
    found = {}
    with contextlib.suppress(OSError, TypeError):  # The module has no source.
        for owner in ast.walk(ast.parse(inspect.getsource(sys.modules[module]))):
            for statements in itertools.pairwise(owner.body) if isinstance(owner, ast.ClassDef) else ():
                match statements:
                    case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                        found[getattr(owner, "name", ""), name] = inspect.cleandoc(text)
    return found


def validate(model: type[S], values: Mapping[str, Any], source: str = "") -> S:
    """Returns the settings for nested `values`. An error is one line that names the key, the value and `source`."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        problem = _describe_error(model, error.errors(include_url=False)[0])
        raise SettingsError(f"{source}: {problem}" if source else problem) from None


def override(settings: S, values: Mapping[str, Any], source: str = "") -> S:
    """Returns a copy of `settings` with `values` applied. Keys may be dotted, nested, or both."""
    merged = settings.model_dump()
    _merge(merged, values)
    return validate(type(settings), merged, source)


def _merge(target: dict[str, Any], values: Mapping[str, Any]) -> None:
    for key, value in values.items():
        head, _, rest = str(key).partition(".")
        nested = {rest: value} if rest else value
        if not isinstance(target.get(head), dict):
            target[str(key)] = value
        elif isinstance(nested, Mapping):
            _merge(target[head], nested)
        elif nested is not None:  # A section whose lines are all commented out reads as null.
            target[head] = nested


def _describe_error(model: type[Settings], error: Mapping[str, Any]) -> str:
    key = ".".join(str(part) for part in error["loc"])
    if error["type"] == "extra_forbidden":
        known = list(_keys(model))
        same_leaf = [name for name in known if name.endswith(f".{error['loc'][-1]}")]
        near = difflib.get_close_matches(key, known, n=1, cutoff=0.75) or same_leaf
        return f"unknown setting {key!r}" + (f"; did you mean {near[0]!r}?" if near else "")
    if error["type"] == "missing":
        return f"{key} is missing"
    if error["type"] == "model_type":
        return f"{key} is a section of settings, not a value"
    reason = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if isinstance(error["input"], dict) and error["type"] == "value_error":
        return f"{key}: {reason}" if key else reason
    return f"bad value {short_repr(error['input'])} for {key}: {reason}"


def _keys(model: type[Settings], prefix: str = "") -> Iterator[str]:
    for name, field in model.model_fields.items():
        yield prefix + name
        if isinstance(field.annotation, type) and issubclass(field.annotation, Settings):
            yield from _keys(field.annotation, f"{prefix}{name}.")


def short_repr(value: Any) -> str:
    shortener = reprlib.Repr()
    shortener.maxstring, shortener.maxlevel = 120, 2
    return shortener.repr(value)
