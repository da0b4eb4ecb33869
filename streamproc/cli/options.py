"""Flags, variables and TOML keys, all made from the fields of settings classes."""

import difflib
import functools
import inspect
import os
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

import typer
from pydantic import SecretStr, ValidationError
from pydantic.fields import FieldInfo
from pydantic_settings import BaseSettings

from streamproc.cli.commands import COMMANDS, UsageError, load_command
from streamproc.decoding.by_model import conflict_of
from streamproc.decoding.options import InputFormat
from streamproc.settings import Settings
from streamproc.support.options import NO_FLAG, REPEATABLE, without_environment

_CONFIG = inspect.Parameter(
    "config",
    inspect.Parameter.KEYWORD_ONLY,
    default=None,
    annotation=Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.toml",
            envvar="STREAMPROC_CONFIG",
            show_envvar=False,
            help="Read settings from a file. Flags win over STREAMPROC_* variables, and those over the file.",
        ),
    ],
)


@dataclass(frozen=True)
class Deferred:
    """Marks a parameter that receives a function, which builds `kind` once the command supplies `field` itself."""

    kind: type[BaseSettings]
    field: str


def reading_settings(source: BaseSettings, input_format: InputFormat) -> Settings:
    """For a command that only reads records, and so takes a few of the method's settings."""
    given = {name: value for name, value in source if name in Settings.model_fields}
    try:
        settings = without_environment(Settings, **given)
    except ValidationError as error:
        raise UsageError(_explain(error, {})) from None
    if conflict := conflict_of(input_format, settings):
        raise UsageError(conflict)
    return settings


def configurable(command: Callable[..., None]) -> Callable[..., None]:
    """The command as typer should see it: each BaseSettings parameter becomes one flag a field, plus --config.

    `load_command` gives the plain function, and `main` applies this. A class's `title` heads its flags in the help.
    """
    groups = settings_groups(command)
    hints = get_type_hints(command, include_extras=True)
    parameters = [
        parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY, annotation=hints[name])
        for name, parameter in inspect.signature(command).parameters.items()
        if name not in groups
    ]
    flags = {
        name: _flag(name, field, kind.model_config.get("title") or kind.__name__)
        for kind, supplied in groups.values()
        for name, field in kind.model_fields.items()
        if name != supplied and has_flag(field)
    }
    parameters += [_CONFIG, *flags.values()]
    own_keys = {name for kind, _ in groups.values() for name in kind.model_fields}

    @functools.wraps(command)
    def run(config: Path | None, **arguments: Any) -> None:
        given = {name: arguments.pop(name) for name in flags}
        for name, (kind, supplied) in groups.items():
            build = functools.partial(_build, kind, given, config, _read_config(config, own_keys))
            arguments[name] = build if supplied else build()
        command(**arguments)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def settings_groups(command: Callable[..., None]) -> dict[str, tuple[type[BaseSettings], str | None]]:
    """For each settings parameter, its class and the field that the command supplies."""
    groups: dict[str, tuple[type[BaseSettings], str | None]] = {}
    for name, hint in get_type_hints(command, include_extras=True).items():
        if get_origin(hint) is Annotated and isinstance(marker := hint.__metadata__[0], Deferred):
            groups[name] = marker.kind, marker.field
        elif get_origin(hint) is None and isinstance(hint, type) and issubclass(hint, BaseSettings):
            groups[name] = hint, None
    return groups


def has_flag(field: FieldInfo) -> bool:
    """A process list shows flags to every user, so a secret has none unless its field asks for one."""
    if field.json_schema_extra == NO_FLAG:
        return False
    return _plain_type(field.annotation) is not SecretStr or field.json_schema_extra == {"flag": True}


def _flag(name: str, field: FieldInfo, panel: str) -> inspect.Parameter:
    """Values stay text here, so that pydantic judges a flag, a variable and a key alike."""
    kind = _plain_type(field.annotation)
    spelling = _flag_name(name)
    if kind is bool:
        spelling, metavar = f"{spelling}/--no-{spelling[2:]}", None
    elif get_origin(kind) is Literal:
        metavar = "|".join(map(str, get_args(kind)))
    else:
        metavar = (
            "A,B,..."
            if _is_list(field)
            else {int: "N", float: "NUMBER", Path: "PATH", SecretStr: "URL"}.get(kind, "TEXT")
        )
    text = field.description or ""
    if field.is_required():
        text += " Required."
    elif (default := field.get_default(call_default_factory=True)) not in (None, (), [], {}):
        text += f" Default: {','.join(map(str, default)) if _is_list(field) else default}."
    choices = list(map(str, get_args(kind))) if get_origin(kind) is Literal else []
    option = typer.Option(
        spelling,
        metavar=metavar,
        help=text.strip(),
        show_default=False,
        rich_help_panel=panel,
        autocompletion=lambda: choices,
    )
    annotation: Any = Annotated[bool | None, option] if kind is bool else Annotated[str | None, option]
    if field.json_schema_extra == REPEATABLE:
        annotation = Annotated[list[str] | None, option]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def _build(
    kind: type[BaseSettings], flags: dict[str, Any], config: Path | None, keys: dict[str, Any], **supplied: Any
) -> BaseSettings:
    values: dict[str, Any] = {}
    origins: dict[str, str] = {}
    for name, field in kind.model_fields.items():
        for origin, value in (
            (name, supplied.get(name)),
            (_flag_name(name), _joined(flags.get(name))),
            (_variable_name(name), os.environ.get(_variable_name(name)) or None),
            (f"{name} in {config}", keys.get(name)),
        ):
            if value is not None:
                is_listed = _is_list(field) and isinstance(value, str)
                values[name] = [part.strip(' "') for part in value.strip("[] ").split(",")] if is_listed else value
                origins[name] = origin
                break
    try:
        # The variables are in `values` already, and pydantic would refuse a list that is not written as JSON.
        return without_environment(kind, **values)
    except ValidationError as error:
        raise UsageError(_explain(error, origins)) from None


def _joined(flag: Any) -> Any:
    """A flag that is repeated, as if its values had commas between them."""
    return (",".join(flag) or None) if isinstance(flag, list | tuple) else flag


def _explain(error: ValidationError, origins: dict[str, str]) -> str:
    """Names the setting and never its value, which may be a secret."""
    first = error.errors()[0]
    message = first["msg"].removeprefix("Value error, ").replace("Input should", "should")
    if not first["loc"]:
        return message
    name = str(first["loc"][0])
    if first["type"] == "missing":
        return f"{_flag_name(name)} is required (or set {_variable_name(name)})"
    return f"{origins.get(name, _flag_name(name))}: {message}"


def _read_config(path: Path | None, own_keys: set[str]) -> dict[str, Any]:
    if path is None:
        return {}
    try:
        table = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise UsageError(f"cannot read {path}: {error.strerror}") from None
    except ValueError as error:
        raise UsageError(f"{path} is not valid TOML: {error}") from None
    keys = {key.replace("-", "_"): value for key, value in table.items()}
    if keys.keys() - own_keys:
        known = {
            name
            for command in COMMANDS
            for kind, _ in settings_groups(load_command(command)).values()
            for name in kind.model_fields
        }
        for key in sorted(keys.keys() - known):
            advice = "".join(f"; did you mean '{match}'?" for match in difflib.get_close_matches(key, known, n=1))
            raise UsageError(f"unknown key '{key}' in {path}{advice}")
    return keys


def _plain_type(annotation: Any) -> Any:
    """The type without `| None` and without constraints."""
    if get_origin(annotation) in (Union, UnionType, Annotated):
        return _plain_type(next(part for part in get_args(annotation) if part is not NoneType))
    return annotation


def _is_list(field: FieldInfo) -> bool:
    return get_origin(_plain_type(field.annotation)) in (tuple, list)


def _flag_name(name: str) -> str:
    return "--" + name.replace("_", "-")


def _variable_name(name: str) -> str:
    return "STREAMPROC_" + name.upper()
