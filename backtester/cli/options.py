"""Options that several commands share."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from backtester.config.load import Config
    from backtester.report.report import Report

ConfigFile = Annotated[Path, typer.Argument(metavar="FILE.toml", help="The run's configuration.", show_default=False)]
DataFolder = Annotated[
    Path | None, typer.Option("--data", metavar="DIR", help="Where relative data paths are looked up.")
]
OutFolder = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="The output folder; by default in runs/.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a setting, such as strategy.window=250.")
]
OutFile = Annotated[Path, typer.Option("--out", metavar="PATH", help="The HTML file to write, or a folder for it.")]
WorkerCount = Annotated[int | None, typer.Option("--workers", help="Local processes; by default one per core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler instead.")]
Pyfolio = Annotated[bool, typer.Option("--pyfolio", help="Also write pyfolio's full tear sheet.")]


def configure(file: Path, data: Path | None, settings: list[str] | None) -> Config:
    from backtester.config.document import parse_value, split_assignment
    from backtester.config.load import load_config

    changes = {key: parse_value(value) for key, value in map(split_assignment, settings or [])}
    return load_config(file, data=data, changes=changes)


def deliver(report: Report, out: Path) -> None:
    """Print a report and write its page. A path that is no HTML file is taken as a folder."""
    path = report.write(out if out.suffix.lower() in (".html", ".htm") else out / "report.html")
    print(report, f"Report: {path}", sep="\n\n")
