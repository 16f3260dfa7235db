"""TOML settings, checked against a pydantic model, with messages that name the key and the remedy."""

import difflib
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator
from pydantic_core import ErrorDetails

from gbas_core.errors import InputError
from gbas_formats.text import printable, quoted, read_text

VERSION = 1
LIMIT_BYTES = 1_000_000
LIMIT_DEPTH = 16
_PROBLEMS_SHOWN = 8
_SYNTAX = """Write key = value, with text in "straight quotes", a Windows path in 'single', decimals with a point."""
_SECRET = re.compile("password|secret|token|private|broker|url|notif|source", re.IGNORECASE)  # never echoed
# tomllib takes time quadratic in the parts of one dotted key.
_DEEP_KEY = re.compile(rf"""^[ \t\[]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){{{LIMIT_DEPTH}}}""", re.M)


class Settings(BaseModel):
    """The base of every table in a settings file."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _no_switch_for_a_number(cls, value: Any, info: ValidationInfo) -> Any:
        """pydantic would read `true` as 1."""
        items = value if isinstance(value, list) else [value]
        if any(isinstance(item, bool) for item in items):
            kinds = set(_kinds(cls.model_fields[info.field_name or ""].annotation))
            if kinds & {int, float} and bool not in kinds:
                raise ValueError("needs a number, not true or false")
        return value


Model = TypeVar("Model", bound=BaseModel)


def load_toml(path: Path | str, model: type[Model]) -> Model:
    return validate(read_toml(path), model, str(path))


def read_toml(path: Path | str) -> dict[str, Any]:
    """The file's tables, unchecked but for the limits."""
    text = read_text(path, LIMIT_BYTES)
    too_deep = InputError(f"{path} is nested more than {LIMIT_DEPTH} deep. Check that it is the right file.")
    if _DEEP_KEY.search(text):
        raise too_deep
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {printable(str(error))}. {_SYNTAX}") from None
    if _deeper_than(tables, LIMIT_DEPTH):
        raise too_deep
    return tables


def validate(tables: Mapping[str, Any], model: type[Model], source: str) -> Model:
    """Check the version, then the model. The model needs no `version` field. `source` starts the message."""
    values = dict(tables)
    version = values.pop("version", VERSION)
    if type(version) is int and version > VERSION:
        raise InputError(
            f"{source} has version {version}, and this release reads up to {VERSION}. Upgrade gbas-testbed."
        )
    if isinstance(version, bool) or version not in (VERSION, str(VERSION)):
        raise InputError(f"{source}: version is {quoted(version)}. Write version = {VERSION}.")
    if "version" in model.model_fields:
        values["version"] = VERSION
    try:
        return model.model_validate(values)
    except ValidationError as error:
        # A misspelt key also shows as a missing one, and the misspelling is the cause.
        found = sorted(error.errors(include_url=False), key=lambda problem: problem["type"] != "extra_forbidden")
        problems = list(dict.fromkeys(_describe(problem, model) for problem in found[:_PROBLEMS_SHOWN]))
        if len(found) > _PROBLEMS_SHOWN:
            problems.append(f"And {len(found) - _PROBLEMS_SHOWN} more.")
        raise InputError(f"{source}: " + "\n  ".join(problems)) from None


def _deeper_than(value: object, depth: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    items = value.values() if isinstance(value, dict) else value
    return depth == 0 or any(_deeper_than(item, depth - 1) for item in items)


def _kinds(annotation: Any) -> Iterator[Any]:
    """Every plain type inside an annotation such as `list[Receiver] | None`."""
    if not get_args(annotation):
        yield annotation
    for argument in get_args(annotation):
        yield from _kinds(argument)


def _fields(models: list[type[BaseModel]]) -> dict[str, list[type[BaseModel]]]:
    """The keys that these models take, each with the models of its own value."""
    fields: dict[str, list[type[BaseModel]]] = {}
    for model in models:
        for name, field in model.model_fields.items():
            inner = [
                kind for kind in _kinds(field.annotation) if isinstance(kind, type) and issubclass(kind, BaseModel)
            ]
            fields.setdefault(field.alias or name, []).extend(inner)
    return fields


def _unknown_key_remedy(location: tuple[int | str, ...], model: type[BaseModel]) -> str:
    top = fields = _fields([model])
    for part in location[:-1]:
        if part in fields:
            fields = _fields(fields[str(part)])
    key = str(location[-1])
    if fields is not top and (key in top or key == "version"):
        return "It belongs at the top of the file, above the first [table]."
    for table, inner in top.items():
        if key in _fields(inner):
            return f"It belongs in the table {table}."
    without_unit = [name for name in fields if name.startswith(f"{key.lower()}_")]
    close = without_unit or difflib.get_close_matches(key.lower(), fields, n=1)
    return f"Did you mean {close[0]}?" if close else f"The settings here are: {', '.join(fields)}."


def _describe(problem: ErrorDetails, model: type[BaseModel]) -> str:
    parts = (f" #{part + 1}" if isinstance(part, int) else f".{part[:60]}" for part in problem["loc"])
    where = printable("".join(parts).removeprefix("."))
    if problem["type"] == "extra_forbidden":
        return f"unknown setting {where}. {_unknown_key_remedy(problem['loc'], model)}"
    if problem["type"] == "missing":
        return f"{where} is missing. Add it."
    cause = printable(problem["msg"]).removeprefix("Value error, ").rstrip(".")
    if problem["type"] in ("model_type", "dict_type"):
        cause = "should be one [table]"
    elif problem["type"] in ("list_type", "tuple_type"):
        cause = "should be a list: [a, b], or a [[table]] with double brackets"
    cause = re.sub("^(Input|Tuple|List|String) should", "should", cause).replace(" after validation", "")
    shown = not isinstance(problem["input"], dict | list) and not _SECRET.search(where)
    value = f" = {quoted(problem['input'])}" if shown else ""
    return f"{where}{value}: {cause}." if where else f"{cause}."
