"""Tidy CSV files to tables of dates by columns."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import pandas as pd

from data_feeds.credit_events import validate_credit_events
from data_feeds.errors import DataError, require_choice
from data_feeds.field import calendar_dates
from data_feeds.tenors import parse_tenor
from data_feeds.timeline import locate

_DIVISORS = {None: 1.0, "decimal": 1.0, "percent": 100.0, "bp": 10_000.0}


def read_table(
    path: str | Path | list[Path],
    unit: Literal["bp", "percent", "decimal"] | None = None,
    *,
    columns: Sequence[str] | None = None,
    values: str | None = None,
) -> pd.DataFrame:
    """Read a wide (dates by names) or long (`date` and `name` columns) file, oldest first.

    `columns` selects names. In a long file `values` selects one value column; without it, tenor columns give
    (name, tenor) pairs.
    """
    require_choice("unit", unit, _DIVISORS)
    if isinstance(path, list):
        return pd.concat([read_table(p, unit, values=values) for p in path], axis=1, sort=True)
    raw = _read(path)
    raw = raw.set_index(calendar_dates(raw.iloc[:, 0], f"The first column of {path}").rename("date")).iloc[:, 1:]
    if "name" in raw:
        tenors = [column for column in raw if parse_tenor(column)]
        wanted = [values] if values else tenors or list(raw.columns.drop("name"))
        locate(str(path), raw.columns, wanted)
        if raw.set_index("name", append=True).index.has_duplicates:
            raise DataError(f"{path} has two rows for one date and name. Keep one.")
        table = (
            raw.pivot(columns="name", values=wanted).swaplevel(axis=1).sort_index(axis=1, level=0, sort_remaining=False)
        )
        raw = table.droplevel(1, axis=1) if len(wanted) == 1 else table
    if columns is not None:
        locate(str(path), raw.columns.get_level_values(0).unique(), columns)
        raw = raw[list(columns)]
    try:
        return raw.astype(float).sort_index() / _DIVISORS[unit]
    except ValueError as error:
        raise DataError(f"{path} holds text among its numbers ({error}).") from None


def read_credit_events(path: str | Path) -> pd.DataFrame:
    """Read a file with the columns name, event_date, auction_date and recovery."""
    return validate_credit_events(_read(path))


def _read(path: str | Path) -> pd.DataFrame:
    try:
        return pd.read_csv(path, keep_default_na=False, na_values=[""])
    except (OSError, ValueError) as error:
        raise DataError(f"Cannot read {path}: {error}") from None
