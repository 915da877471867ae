"""A sweep's folder. Each run is stored as it ends, under a key of all that it depends on, so a sweep can resume."""

import hashlib
import inspect
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from backtester.backtest import Backtest
from backtester.config.arguments import parameters_of
from backtester.errors import OutputError
from backtester.output import check_replaceable, require_manifest, write_json
from backtester.recording import to_json
from backtester.research.subject import source_of
from backtester.result import Result
from backtester.run_folder import load_run, save_run, versions

FORMAT_VERSION = 1
_MANIFEST, _KIND = "sweep.json", "backtester sweep"


class SweepStore:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def open(self) -> None:
        check_replaceable(self.folder, _MANIFEST, _KIND)
        if (self.folder / _MANIFEST).exists():
            self.manifest()

    def manifest(self) -> dict[str, Any]:
        return require_manifest(self.folder, _MANIFEST, _KIND, FORMAT_VERSION)

    def write_manifest(self, content: dict[str, Any]) -> None:
        write_json(self.folder / _MANIFEST, {"format": _KIND, "format_version": FORMAT_VERSION, **content})

    def get(self, key: str) -> Result | None:
        """None if the run is not there, or cannot be read and so must be run again."""
        try:
            return load_run(self._path(key))
        except OutputError:
            return None

    def put(self, key: str, result: Result) -> None:
        shutil.rmtree(self._path(key), ignore_errors=True)
        save_run(result, self._path(key), for_people=False)

    def _path(self, key: str) -> Path:
        return self.folder / "runs" / Path(key).name


def run_key(backtest: Backtest, data: Mapping[str, str]) -> str:
    """`data` are the market's hashes."""
    settings = {name: getattr(backtest, name) for name in parameters_of(Backtest) if name != "market"}
    content = _fingerprint([settings, data, backtest.market.simulated, versions()["credit-backtester"]], {})
    return hashlib.sha256(repr(content).encode()).hexdigest()[:16]


def _fingerprint(value: object, sources: dict[object, str]) -> object:
    def code(thing: object) -> str:
        if thing not in sources:
            sources[thing] = hashlib.sha256(source_of(thing).encode()).hexdigest()
        return sources[thing]

    if isinstance(value, Mapping):
        return [(str(key), _fingerprint(item, sources)) for key, item in value.items()]
    if isinstance(value, list | tuple):
        return [_fingerprint(item, sources) for item in value]
    if isinstance(value, pd.DataFrame | pd.Series | pd.Index | np.ndarray):
        return hashlib.sha256(
            pd.DataFrame(np.ravel(value) if isinstance(value, np.ndarray) else value).to_csv().encode()
        ).hexdigest()
    if inspect.isfunction(value):
        captured = [cell.cell_contents for cell in value.__closure__ or () if cell.cell_contents is not value]
        return (
            value.__qualname__,
            value.__code__.co_firstlineno,
            code(value),
            _fingerprint([captured, value.__defaults__], sources),
        )
    if hasattr(value, "__dict__") and not isinstance(value, pd.Timestamp | type) and not inspect.ismodule(value):
        state = {key: item for key, item in vars(value).items() if not key.startswith("_")}
        kinds = [kind for kind in type(value).__mro__ if kind.__module__ not in ("builtins", "abc")]
        return type(value).__qualname__, [code(kind) for kind in kinds], _fingerprint(state, sources)
    return to_json(value) if isinstance(value, np.generic) else repr(value)
