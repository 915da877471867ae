"""Commands that read a data file directly."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    import pandas as pd

DataFile = Annotated[Path, typer.Argument(metavar="FILE", help="CSV, text, xlsx, xls or Parquet.", show_default=False)]
UnitOption = Annotated[str | None, typer.Option("--unit", help="bp, percent or decimal.")]
ReadOptions = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="OPTION=VALUE", help="An option of read_table, such as date_order=dmy or sheet=2."),
]
_MOST_ROWS = 40


def reading_options(unit: str | None, settings: list[str] | None) -> dict[str, Any]:
    from backtester.config.arguments import checked_arguments
    from backtester.config.document import parse_value, split_assignment, with_changes
    from data_feeds import read_table

    options = with_changes(
        {"unit": unit}, {key: parse_value(value) for key, value in map(split_assignment, settings or [])}
    )
    for key in ("columns", "missing"):
        if isinstance(options.get(key), str | int | float):
            options[key] = [part.strip() for part in str(options[key]).split(",")]
    return checked_arguments(read_table, options, "", Path(), given=["path"])


def inspect(
    file: DataFile,
    unit: UnitOption = None,
    settings: ReadOptions = None,
    events: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Credit events, to explain series that stop.")
    ] = None,
    everything: Annotated[bool, typer.Option("--all", help="List every column and finding.")] = False,
) -> None:
    """Show how a data file is understood, what it covers, and what looks wrong in it."""
    from data_feeds import DataError, audit, read_credit_events
    from data_feeds.quality import coverage
    from data_feeds.reading.options import Options
    from data_feeds.reading.table import read_with_accounts

    options = Options(**reading_options(unit, settings))
    table, accounts = read_with_accounts(file, options)
    if (table.dtypes != "float64").any():
        raise DataError(f"{file}: that column holds dates. Choose one of numbers.")
    for path, account in accounts.items():
        print(path)
        units = f"{options.unit}, shown below in decimals" if options.unit else "none given: numbers are as written"
        for label, fact in (account.facts | {"Unit": units}).items():
            print(f"  {label:<19}{fact}")
        for warning in account.warnings:
            print(f"  {'Warning':<19}{warning}")
    print(
        f"\n{len(table):,} dates from {table.index[0].date()} to {table.index[-1].date()}; columns: {table.shape[1]:,}"
    )
    most = None if everything else _MOST_ROWS
    _show(coverage(table), most, index=True)

    positive = options.unit == "bp" or (table > 0).sum().sum() > 0.99 * table.count().sum()
    findings = audit(table, positive=positive, defaulted=read_credit_events(events)["name"] if events else ()).findings
    counts = ", ".join(f"{count:,} {issue}" for issue, count in findings["issue"].value_counts().items())
    print(f"\nAudit: {counts or 'nothing was flagged'}")
    if len(findings):
        # The largest of each kind, so that many stale runs cannot crowd out one bad tick.
        ranked = findings.sort_values(["quotes", "size"], ascending=False, kind="stable")
        shown = (
            ranked if everything else ranked.groupby("issue").head(max(8, _MOST_ROWS // findings["issue"].nunique()))
        )
        _show(shown.sort_values("issue", kind="stable").drop(columns="size").reset_index(drop=True), None, index=False)
        if len(shown) < len(findings):
            print(f"... and {len(findings) - len(shown):,} smaller findings; --all lists them.")


def _show(table: pd.DataFrame, most: int | None, index: bool) -> None:
    from backtester.report.formats import format_table
    from backtester.sections import Table

    shown = table.iloc[:most].copy()
    for column in shown.columns.intersection(["min", "median", "max"]):
        shown[column] = shown[column].map("{:.6g}".format, na_action="ignore")
    cells = format_table(Table("", shown, format={"missing": "percent"}))
    cells.index = [label if len(label) <= 60 else f"{label[:57]}..." for label in cells.index]
    for column in cells.columns.intersection(["column", "issue", "detail"]):
        cells[column] = cells[column].str[:70].str.ljust(min(cells[column].str.len().max(), 70))
    print("\n".join(line.rstrip() for line in cells.to_string(index=index, justify="left").splitlines()))
    if len(shown) < len(table):
        print(f"... and {len(table) - len(shown):,} more; --all lists them.")
