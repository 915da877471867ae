"""One table of market data, with the date on which each value became known."""

from collections.abc import Hashable
from numbers import Integral
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from data_feeds.arrays import NEVER, Floats, Ints, day_numbers, distinct, read_only, to_dates
from data_feeds.errors import DataError, abridge, require_choice, require_number
from data_feeds.tenors import parse_tenor, tenor_label

Basis = Literal["zero", "par", "isda-usd", "isda-eur", "ois-usd", "ois-eur", "ois-gbp", "ois-jpy", "ois-chf", "ois-aud"]

QUOTE_MAX_AGE = 14
SLOW_MAX_AGE = 550
_SLOW_LAG = 30


class Field:
    """A table, dates by columns, and the rule for when its values become known.

    Args:
        table: Columns are names, or (name, tenor) pairs for curves. The index is the date a row describes.
        lag: Calendar days from that date to publication.
        published: In place of a lag, publication dates: a Series with one per row, or a table with one per value.
        max_age: Calendar days after publication for which a value stays visible. The default is 14, or 550 for slow
            data (a lag of 30 days or more, or publication dates).
        basis: For the `rate` field, how the curve is quoted: continuous zero rates, Treasury par yields, ISDA's
            deposits (to 1Y) and swaps, or its overnight-rate swaps.

    Example:
        ```python
        import pandas as pd
        from data_feeds import Field

        gdp = Field(pd.DataFrame({"Acme": [100.0, 103.0]}, ["2022-12-31", "2023-12-31"]), lag=120)
        assert len(gdp.until(pd.Timestamp("2024-03-01")).table) == 1  # the figure for 2023 is not out yet
        ```
    """

    def __init__(
        self,
        table: pd.DataFrame | pd.Series,
        *,
        lag: int = 0,
        published: pd.DataFrame | pd.Series | None = None,
        max_age: int | None = None,
        basis: Basis = "zero",
    ) -> None:
        require_number("lag", lag, 0, 36_500, whole=True)
        require_choice("basis", basis, get_args(Basis))
        if lag and published is not None:
            raise DataError("Give either a lag or publication dates, not both.")
        if max_age is None:
            max_age = SLOW_MAX_AGE if lag >= _SLOW_LAG or published is not None else QUOTE_MAX_AGE
        require_number("max_age", max_age, 0, whole=True)
        self.lag, self.max_age, self.basis = lag, max_age, basis

        frame = _tidy(table)
        self.dates: pd.DatetimeIndex = frame.index
        self.columns: pd.Index = frame.columns
        self.values: Floats = read_only(_numbers(frame))
        described = day_numbers(self.dates)[:, None]
        # One column when a whole row is published together, else one per column.
        self.known: Ints = described + lag if published is None else self._days_published(published, described)

    @property
    def table(self) -> pd.DataFrame:
        """The values by the date that they describe."""
        return pd.DataFrame(self.values, index=self.dates, columns=self.columns, copy=False)

    @property
    def names(self) -> list[str]:
        """The names in its columns, each once."""
        return list(self.columns.unique(level=0).tolist())

    def until(self, date: pd.Timestamp) -> "Field":
        """Only what had been published by `date`."""
        public = self.known <= day_numbers(date)
        rows = public.any(axis=1)
        values = np.where(public[rows], self.values[rows], np.nan)
        return self._with(dates=self.dates[rows], values=values, known=np.where(public, self.known, NEVER)[rows])

    def select(self, names: list[str]) -> "Field":
        """Only the columns of these names."""
        return self.take(np.flatnonzero(self.columns.get_level_values(0).isin(names)))

    def take(self, positions: Ints) -> "Field":
        """The columns at these positions."""
        if np.array_equal(positions, np.arange(len(self.columns))):
            return self
        known = self.known if self.known.shape[1] == 1 else self.known[:, positions]
        return self._with(columns=self.columns[positions], values=self.values[:, positions], known=known)

    def publication_days(self) -> Ints:
        """The days on which some value is published, ascending."""
        present = ~np.isnan(self.values)
        days = distinct(self.known[present.any(axis=1), 0] if self.known.shape[1] == 1 else self.known[present])
        return days[days < NEVER]

    def with_values(self, values: Floats | pd.DataFrame) -> "Field":
        """The same dates, columns and publication rule with other numbers. A DataFrame is matched by its labels."""
        if values.shape != self.values.shape:
            raise DataError(f"The new values have shape {values.shape}, but the field has {self.values.shape}.")
        if not isinstance(values, pd.DataFrame):
            return self._with(values=_numbers(pd.DataFrame(values, self.dates, self.columns)))
        frame = _tidy(values)
        if not (frame.index.equals(self.dates) and frame.columns.isin(self.columns).all()):
            raise DataError("The new values have other dates or columns than the field. Give a table like its own.")
        return self._with(values=_numbers(frame[self.columns]))

    def _with(self, **changes: Any) -> "Field":
        twin = object.__new__(Field)
        twin.__setstate__(self.__dict__ | changes)
        return twin

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.values = read_only(np.ascontiguousarray(self.values))

    def _days_published(self, published: pd.DataFrame | pd.Series, described: Ints) -> Ints:
        frame = _tidy(published)
        if isinstance(published, pd.DataFrame):
            frame = frame.reindex(columns=self.columns)
        frame = frame.reindex(self.dates).apply(lambda column: calendar_dates(column, "The publication dates"))
        undated = frame.isna().to_numpy()
        days = np.where(undated, NEVER, day_numbers(frame.to_numpy(dtype="datetime64[ns]")))
        present = ~np.isnan(self.values)
        for fault, text in ((undated, "has no publication date"), (days < described, "is published before that date")):
            rows, columns = np.nonzero(fault & present)
            if len(rows):
                place = f"{describe_column(self.columns[columns[0]])} for {self.dates[rows[0]].date()}"
                raise DataError(f"The value of {place} {text}. Correct `published`, or use a lag.")
        return days


def describe_column(column: Hashable) -> str:
    """A column's label as text: "Italy", or "Italy 5Y" for a (name, tenor) pair."""
    return " ".join(map(str, column)) if isinstance(column, tuple) else str(column)


def calendar_dates(values: Any, what: str) -> pd.DatetimeIndex:
    """Dates without times or zones. Missing entries stay missing; text must be ISO."""
    index = pd.Index(values)
    if index.isna().all():
        return pd.DatetimeIndex([pd.NaT] * len(index), dtype="datetime64[ns]")
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp(how="end")
    if not isinstance(index, pd.DatetimeIndex):
        try:
            if pd.api.types.is_numeric_dtype(index):
                raise ValueError
            index = pd.to_datetime(index, format="ISO8601")
        except (ValueError, TypeError):
            raise DataError(f"{what} must be dates, or text as YYYY-MM-DD, not {abridge(index, 3)}.") from None
    return index.tz_localize(None).normalize().as_unit("ns")


def _tidy(table: object) -> pd.DataFrame:
    if isinstance(table, pd.Series):
        table = table.to_frame("value" if table.name is None else table.name)
    if not isinstance(table, pd.DataFrame):
        raise DataError(f"A field must be a DataFrame of dates by columns, not {type(table).__name__}.")
    if table.empty:
        raise DataError("The table is empty.")
    dates = calendar_dates(table.index, "The index")
    if dates.hasnans:
        raise DataError(f"Row {int(dates.isna().argmax()) + 1} has no date. Drop it or give it one.")
    if dates.has_duplicates:
        raise DataError(f"{dates[dates.duplicated()][0].date()} appears twice. Keep one row for each date.")
    columns = _column_labels(table.columns)
    if columns.has_duplicates:
        raise DataError(f"The column '{describe_column(columns[columns.duplicated()][0])}' appears twice. Rename one.")
    # A shallow copy, since the table may be large and its numbers are about to be copied anyway.
    frame = table.copy(deep=False)
    frame.index, frame.columns = to_dates(day_numbers(dates)), columns
    return frame if dates.is_monotonic_increasing else frame.sort_index()


def _column_labels(columns: pd.Index) -> pd.Index:
    if columns.nlevels == 1:
        return pd.Index([str(column) for column in columns], dtype=object)
    if columns.nlevels > 2:
        raise DataError("Columns may be names or (name, tenor) pairs, but these have more levels.")
    if all(isinstance(key, Integral) for _, key in columns) and columns.names[1] == "series":
        return pd.Index([f"{name} S{series}" for name, series in columns], dtype=object)
    months = [parse_tenor(key) for _, key in columns]
    if None in months:
        stray = columns[months.index(None)][1]
        curve = "a unit to keep the tenors alone, or " if any(months) else ""
        raise DataError(
            f"Two-level columns must be (name, tenor), but {stray!r} is no tenor. "
            f"Give read_table {curve}values={stray!r} for that column alone."
        )
    pairs = [(str(name), tenor_label(count or 0)) for (name, _), count in zip(columns, months, strict=True)]
    return pd.MultiIndex.from_tuples(pairs, names=["name", "tenor"])


def _numbers(frame: pd.DataFrame) -> Floats:
    for column, dtype in () if all(map(pd.api.types.is_numeric_dtype, set(frame.dtypes))) else frame.dtypes.items():
        if not pd.api.types.is_numeric_dtype(dtype):
            cells = frame[column].dropna()
            wrong = cells[[not isinstance(cell, int | float | np.number) for cell in cells]]
            if len(wrong):
                place = f"'{describe_column(column)}' on {wrong.index[0].date()}"
                raise DataError(f"{place} holds {wrong.iloc[0]!r}, not a number. Read the file with read_table.")
    values = np.array(frame.to_numpy(dtype=np.float64, na_value=np.nan), order="C")
    if np.isinf(values).any():
        rows, columns = np.nonzero(np.isinf(values))
        place = f"'{describe_column(frame.columns[columns[0]])}' on {frame.index[rows[0]].date()}"
        raise DataError(f"{place} is infinite. Correct it, or leave it missing.")
    return values
