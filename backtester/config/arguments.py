"""Checking a TOML table against a signature, so that a class's parameters are its configuration keys."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, get_args, get_origin, get_type_hints

import pydantic

from backtester.config.plugins import load_reference
from data_feeds import ConfigError
from data_feeds.errors import suggest


def check_keys(table: object, allowed: Iterable[str], place: str) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        raise ConfigError(f"{place} must be a table, written as [{place}], not {table!r}.")
    known = list(allowed)
    for key in table:
        if key not in known:
            raise ConfigError(f"'{f'{place}.{key}'.lstrip('.')}' is not a setting. {suggest(key, known)}")
    return dict(table)


def parameters_of(target: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    parameters = inspect.signature(target).parameters
    return {name: p for name, p in parameters.items() if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}


def checked_arguments(
    target: Callable[..., Any], table: object, place: str, folder: Path, given: Iterable[str] = ()
) -> dict[str, Any]:
    """The table as keyword arguments for `target`. Those named in `given` are supplied by the caller."""
    supplied = set(given)
    parameters = {name: p for name, p in parameters_of(target).items() if name not in supplied}
    takes_any = any(p.kind is p.VAR_KEYWORD for p in inspect.signature(target).parameters.values())
    arguments = check_keys(table, table if takes_any and isinstance(table, Mapping) else parameters, place)
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name not in arguments:
            raise ConfigError(f"'{f'{place}.{name}'.lstrip('.')}' is missing. Add it.")
    hints = _hints(target)
    for name, parameter in parameters.items():
        if name not in hints and isinstance(parameter.default, bool | int | float):
            hints[name] = bool if isinstance(parameter.default, bool) else int | float
    return {
        name: checked_value(value, hints.get(name, Any), f"{place}.{name}".lstrip("."), folder)
        for name, value in arguments.items()
    }


def checked_value(value: Any, hint: Any, place: str, folder: Path) -> Any:
    options = get_args(hint) or (hint,)
    origins: list[Any] = [get_origin(option) or option for option in (hint, *options)]
    if isinstance(value, str) and ":" in value and Callable in origins:
        return load_reference(value, folder)
    if isinstance(value, bool) and bool not in options and {int, float} & set(filter(inspect.isclass, options)):
        raise ConfigError(f"'{place}' must be a number, not {str(value).lower()}.")
    try:
        adapter = pydantic.TypeAdapter(hint, config=pydantic.ConfigDict(arbitrary_types_allowed=True))
    except pydantic.PydanticUserError:
        # Dataclasses and models bring their own configuration.
        adapter = pydantic.TypeAdapter(hint)
    try:
        return adapter.validate_python(value)
    except pydantic.ValidationError as error:
        reason = error.errors()[0]["msg"].replace("Input should", "It should")
        raise ConfigError(f"'{place}' cannot be {value!r}. {reason}.") from None


def _hints(target: Callable[..., Any]) -> dict[str, Any]:
    try:
        return get_type_hints(target.__init__ if inspect.isclass(target) else target)
    except (NameError, TypeError):
        # Annotations that only a type checker can resolve.
        return {}
