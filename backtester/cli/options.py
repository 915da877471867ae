"""Options that several commands share."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from backtester.config.load import Config

ConfigFile = Annotated[Path, typer.Argument(metavar="FILE.toml", help="The run's configuration.", show_default=False)]
DataFolder = Annotated[
    Path | None, typer.Option("--data", metavar="DIR", help="Where relative data paths are looked up.")
]
OutFolder = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="The output folder; by default in runs/.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a setting, such as strategy.window=250.")
]
Pyfolio = Annotated[bool, typer.Option("--pyfolio", help="Also write pyfolio's full tear sheet.")]


def configure(file: Path, data: Path | None, settings: list[str] | None) -> Config:
    from backtester.config.document import parse_value, split_assignment
    from backtester.config.load import load_config

    changes = {key: parse_value(value) for key, value in map(split_assignment, settings or [])}
    return load_config(file, data=data, changes=changes)
