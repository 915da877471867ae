"""`read_table`."""

import glob
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from data_feeds.arrays import Floats, day_numbers
from data_feeds.errors import DataError, abridge
from data_feeds.reading.across import read_across
from data_feeds.reading.assembly import choose_names, merge_series, name_of, to_frame
from data_feeds.reading.down import DownTable, split_side_by_side
from data_feeds.reading.grid import Grid
from data_feeds.reading.layout import Label, NoTableError, find_dates
from data_feeds.reading.numbers import DIVISORS
from data_feeds.reading.options import Account, DateOrder, Duplicates, Layout, Options, Unit
from data_feeds.reading.sources import PERCENT_CELLS, open_sheets
from data_feeds.tenors import parse_tenor

Paths: TypeAlias = str | Path | Sequence[str | Path] | Mapping[str, str | Path]
_SMALLEST_MEDIAN_BP, _LARGEST_MEDIAN = 0.5, 0.5


def read_table(
    path: Paths,
    unit: Unit | None = None,
    *,
    columns: Sequence[str] | None = None,
    rename: Mapping[str, str] | None = None,
    values: str | Sequence[str] | None = None,
    where: Mapping[str, str] | None = None,
    sheet: str | int | None = None,
    layout: Layout | None = None,
    header: int | Sequence[int] | None = None,
    skip_rows: Sequence[int] = (),
    date_column: str | int | None = None,
    name_column: str | None = None,
    date_order: DateOrder | None = None,
    date_format: str | None = None,
    timezone: str | None = None,
    decimal: Literal[".", ","] | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    missing: Sequence[str] = (),
    duplicates: Duplicates = "error",
    check_unit: bool = True,
) -> pd.DataFrame:
    """Read CSV, text, xlsx, xls or Parquet into a table of dates by columns, oldest first.

    Columns are names, or (name, tenor) pairs for curves. What the file cannot settle raises `DataError`, which names
    the option to set. Rows, columns and sheets count from 1, as in a spreadsheet.

    Args:
        path: A file; or a list, a pattern with `*`, or a mapping from names to files, to combine several.
        unit: What plain numbers are in; they become decimals. None leaves them as written.
        columns: The names to keep. Case does not matter, and words that match only one name are enough.
        rename: Old names, matched in the same way, to new ones.
        values: Which columns hold the values, in a file with a row for each date and name.
        where: Keep only rows with these entries, such as {"Ccy": "USD"}.
        sheet: A workbook's sheet, by name or number. The default is the first that holds a table.
        layout: "wide", "long" or "across".
        header: The row, or two rows, that name the columns.
        skip_rows: Rows to ignore.
        date_column: The column of dates, by title or number.
        name_column: The title of the column of names.
        date_order: "dmy", "mdy" or "ymd".
        date_format: A `strptime` format, for spellings that are not recognised.
        timezone: Convert times that have an offset to this zone before taking their date.
        decimal: The decimal mark.
        delimiter: The character between cells.
        encoding: For text with no byte-order mark.
        missing: More words or numbers that mean "no value".
        duplicates: Which of two different values for one date to keep, in the file's order.
        check_unit: Refuse a unit that makes the typical value absurd for a spread or a rate.
    """
    options = Options(**{key: value for key, value in locals().items() if key != "path"})
    table, accounts = read_with_accounts(path, options)
    for file, account in accounts.items():
        account.warn(file)
    return table


def expand_paths(path: Paths) -> dict[Path, str | None]:
    """Each file, and the name given to it, if any."""
    if isinstance(path, Mapping):
        return {Path(file).expanduser(): str(name) for name, file in path.items()}
    files: dict[Path, str | None] = {}
    for item in [path] if isinstance(path, str | Path) else path:
        written = Path(item).expanduser()
        pattern = "*".join(glob.escape(part) for part in str(written).split("*"))
        matches = sorted(glob.glob(pattern)) if "*" in str(written) else []  # noqa: PTH207
        files |= dict.fromkeys([Path(match) for match in matches] or [written])
    return files


def read_with_accounts(path: Paths, options: Options) -> tuple[pd.DataFrame, dict[Path, Account]]:
    files = expand_paths(path)
    if not files:
        raise DataError("No file was given.")
    is_one = isinstance(path, str | Path) and list(files) == [Path(path).expanduser()]
    accounts = {file: Account() for file in files}
    tables = []
    for file, name in files.items():
        try:
            table = _read_file(file, options if is_one else replace(options, columns=None, rename=None), accounts[file])
            _check_unit(table, options, accounts[file])
        except DataError as error:
            raise DataError(f"{file}: {error}") from None
        tables.append(table if is_one else _named(table, name, file.stem))
    if is_one:
        return tables[0], accounts
    if len({table.columns[0] for table in tables if table.shape[1] == 1}) == 1 and all(t.shape[1] == 1 for t in tables):
        tables = [table.set_axis([files[file] or file.stem], axis=1) for file, table in zip(files, tables, strict=True)]
    try:
        return _combine(tables, options), accounts
    except DataError as error:
        raise DataError(f"{abridge(files)}: {error}") from None


def _read_file(path: Path, options: Options, account: Account) -> pd.DataFrame:
    table, first_failure, others = None, None, []
    for name, grid in open_sheets(path, options, account):
        try:
            if table is None:
                table = _read_sheet(grid, options, account)
                account.facts |= {"Sheet": name} if name else {}
            else:
                find_dates(grid, options)
                others.append(name)
        except NoTableError as error:
            first_failure = first_failure or error
        except DataError as error:
            if table is None:
                raise DataError(f"Sheet '{name}': {error}" if name else str(error)) from None
    if table is None:
        raise first_failure or DataError("It has no sheets.")
    if others:
        account.warnings.append(f"The sheet '{account.facts['Sheet']}' was read. Set sheet for {abridge(others)}.")
    return table


def _read_sheet(grid: Grid, options: Options, account: Account) -> pd.DataFrame:
    if not grid.height:
        raise NoTableError("It is empty.")
    dates = find_dates(grid, options)
    if dates.is_across:
        return read_across(grid, dates.index, options, account)
    blocks = split_side_by_side(grid, dates.index, options)
    if len(blocks) == 1:
        return DownTable(grid, dates.index, options, account).read()
    each = replace(options, columns=None, rename=None)
    tables = [DownTable(block, column, each, account).read() for block, column in blocks]
    account.facts["Layout"] = f"{len(blocks)} tables side by side, each with its own dates"
    return _combine(tables, options)


def _named(table: pd.DataFrame, name: str | None, stem: str) -> pd.DataFrame:
    """One of several files. A curve that does not say whose it is takes the name of its file."""
    if table.columns.nlevels == 1 and any(map(parse_tenor, table.columns)):
        return pd.concat({name or stem: table}, axis=1)
    if name and table.columns.get_level_values(0).nunique() == 1:
        return table.rename(columns=lambda _: name, level=0)
    return table


def _combine(tables: list[pd.DataFrame], options: Options) -> pd.DataFrame:
    if len({table.columns.nlevels for table in tables}) > 1:
        raise DataError("Some hold curves and some do not. Set values, or read them apart.")
    if any((table.dtypes != np.float64).any() for table in tables):
        raise DataError("Columns of dates can be read from only one table at a time.")
    dates = pd.DatetimeIndex(np.unique(np.concatenate([table.index for table in tables])))
    names = choose_names(list(dict.fromkeys(name_of(label) for table in tables for label in table.columns)), options)
    merged: dict[Label, Floats] = {}
    for table in tables:
        for label, series in table.reindex(dates).items():
            if name_of(label) in names:
                new: Label = (names[label[0]], label[1]) if isinstance(label, tuple) else names[label]
                values = series.to_numpy()
                merged[new] = (
                    merge_series(merged[new], values, new, day_numbers(dates), options) if new in merged else values
                )
    ranks = {name: rank for rank, name in enumerate(names.values())}
    return to_frame(dict(sorted(merged.items(), key=lambda item: ranks[name_of(item[0])])), day_numbers(dates))


def _check_unit(table: pd.DataFrame, options: Options, account: Account) -> None:
    if not (options.unit and options.check_unit and (table.dtypes == np.float64).all()) or "Signs" in account.facts:
        return
    sample = np.abs(table.to_numpy().ravel("K")[:: table.size // 50_000 + 1 | 1])
    sample = sample[sample > 0]
    median = float(np.median(sample)) if len(sample) else 0.01
    written = median * DIVISORS[options.unit]
    advice = None
    if options.unit == "bp" and written < _SMALLEST_MEDIAN_BP:
        advice = "unit='decimal' or 'percent'"
    elif options.unit != "bp" and median > _LARGEST_MEDIAN:
        advice = "unit='bp'" if written > 20 else "unit='percent'"
    elif options.unit == "percent" and PERCENT_CELLS in account.facts and written < 0.25:
        advice = "unit='decimal', since a workbook stores cells shown in percent as decimals"
    if advice:
        raise DataError(
            f"Its typical value is {written:g}, which with unit='{options.unit}' is {median * 1e4:,.4g} bp. "
            f"Set {advice}; or check_unit=False if that is right."
        )
