"""The [data] and [simulate] tables."""

import hashlib
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from backtester.config.arguments import check_keys, checked_arguments, checked_value, parameters_of
from data_feeds import ConfigError, DataError, Field, MarketData, read_credit_events, read_table, simulate_market
from data_feeds.errors import require_choice
from data_feeds.simulated import KINDS

_FIELD_KEYS = ("lag", "max_age", "basis")


def read_market(document: Mapping[str, Any], data_folder: Path) -> tuple[MarketData, dict[str, str]]:
    """The market, and a SHA-256 of each file read."""
    if "data" not in document and "simulate" not in document:
        raise ConfigError("There is no data. Add a table such as [data.spread] with a file and a unit, or [simulate].")
    tables = document.get("data", {})
    tables = check_keys(tables, tables if isinstance(tables, Mapping) else (), "data")
    files: dict[str, Path] = {}
    fields = {key: _read_field(key, table, data_folder, files) for key, table in tables.items()}
    market = _simulate(document["simulate"]).replace(**fields) if "simulate" in document else MarketData(**fields)
    return market, {name: _digest(path) for name, path in files.items()}


def _simulate(table: Any) -> MarketData:
    options = check_keys(table, table if isinstance(table, Mapping) else (), "simulate")
    kind = options.pop("kind", "spreads")
    require_choice("simulate.kind", kind, KINDS)
    simulate = import_module(f"data_feeds.simulated.{kind}").simulate
    return simulate_market(kind, **checked_arguments(simulate, {"seed": 0} | options, "simulate", Path()))


def _read_field(key: str, table: Any, folder: Path, files: dict[str, Path]) -> Any:
    place = f"data.{key}"
    if key == "simulated" or (key == "rate" and not isinstance(table, Mapping)):
        return checked_value(table, float if key == "rate" else bool, place, folder)
    reader = read_credit_events if key == "credit_events" else read_table
    own_keys = ["file"] if key == "credit_events" else ["file", *_FIELD_KEYS]
    options = check_keys(table, [*own_keys, *list(parameters_of(reader))[1:]], place)
    if "file" not in options:
        raise ConfigError(f"'{place}.file' is missing. Add it.")
    written = checked_value(options.pop("file"), str | list[str], f"{place}.file", folder)
    path: Any = (
        _locate(written, folder, place, files)
        if isinstance(written, str)
        else [_locate(w, folder, place, files) for w in written]
    )
    timing = {name: options.pop(name) for name in _FIELD_KEYS if name in options}
    frame = reader(path, **checked_arguments(reader, options, place, folder, given=["path"]))
    if key == "credit_events":
        return frame
    return Field(frame, **checked_arguments(Field, timing, place, folder, given=["table"]))


def _locate(written: str, folder: Path, place: str, files: dict[str, Path]) -> Path:
    path = folder / Path(written.replace("\\", "/")).expanduser()
    if not path.is_file():
        raise DataError(f"{place}.file: there is no file {path}. Correct the path, or give its folder with --data.")
    files[written] = path
    return path


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
