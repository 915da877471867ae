"""Tables whose dates run down a column: wide, with a column for each name, or long, with a row for each."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from data_feeds.arrays import Floats, Ints
from data_feeds.errors import DataError, abridge
from data_feeds.field import describe_column
from data_feeds.reading.assembly import assemble, choose_names, name_of, unify
from data_feeds.reading.dates import settle, spell
from data_feeds.reading.grid import Column, Grid, is_run, tidy_text
from data_feeds.reading.layout import Label, data_rows, header_rows, name_columns, tidy_label
from data_feeds.reading.numbers import Parsed, is_missing, read_numbers
from data_feeds.reading.options import Account, Options, find_label, plain
from data_feeds.tenors import parse_tenor

_NAME_WORDS = (
    "name",
    "ticker",
    "symbol",
    "entity",
    "reference entity",
    "issuer",
    "country",
    "geo",
    "sovereign",
    "firm",
    "company",
    "security",
    "shortname",
)
_CODE_WORDS = ("redcode", "red code", "cusip", "isin", "sedol")


def split_side_by_side(grid: Grid, date_column: int, options: Options) -> list[tuple[Grid, int]]:
    """Series that each bring their own column of dates, as Bloomberg's add-in writes them, are separate tables."""
    head = list(zip(*grid.head(60), strict=True))

    def title(column: int) -> str | None:
        first = next(
            (
                row
                for row, cell in enumerate(head[column])
                if cell[:1].isalnum() and (s := spell(cell, options.date_format)) and not s.is_bare_number
            ),
            None,
        )
        return None if not first else plain(head[column][first - 1]).rstrip(".0123456789")

    own = title(date_column)
    starts = [c for c in range(date_column + 2, len(head) - 1) if own is not None and title(c) in (own, "")]
    edges = zip([0, *starts], [*starts, len(head)], strict=True)
    return [(Grid(grid.columns[first:stop], grid.delimiter), 0 if first else date_column) for first, stop in edges]


class DownTable:
    def __init__(self, grid: Grid, date_column: int, options: Options, account: Account) -> None:
        self._grid, self._options, self._account = grid, options, account
        cells, codes = grid.columns[date_column].distinct()
        self._spellings = {cell: spell(cell, options.date_format) for cell in cells}
        self._rows, notes = data_rows(grid, cells, codes, [self._spellings[cell] for cell in cells], options)
        if notes:
            account.facts["Notes passed over"] = f"{notes} rows"
        headers = header_rows(grid, int(self._rows[0]), options)
        columns = {at: column.take(self._rows) for at, column in enumerate(grid.columns) if at != date_column}
        filled = [at for at, column in columns.items() if not _is_blank(column)]
        if filled and filled[0] == 0 and date_column and not any(cells[0] for cells in headers.values()):
            filled = filled[1:]  # The row numbers that pandas and R write.
        if not filled:
            raise DataError("It has dates but no values.")
        labels, used_rows = name_columns(headers, date_column, filled, options)
        if len(used_rows) == 1 and not isinstance(labels[filled[0]], tuple):
            own = headers[used_rows[0]]
            labels = {at: labels.get(at) or tidy_label(own[at]) for at in columns if at in labels or own[at]}
        account.facts["Header"] = (
            f"row {' and '.join(str(row + 1) for row in used_rows)}; dates in column {date_column + 1}"
        )
        self._labels, self._columns = labels, {at: columns[at] for at in labels}
        self._titles = {at: describe_column(label) for at, label in labels.items()}
        self._date_cells = cells
        self._date_codes = codes[self._rows[0] : self._rows[-1] + 1] if is_run(self._rows) else codes[self._rows]
        self._filter()

    def read(self) -> pd.DataFrame:
        options = self._options
        days, seconds = self._dates(self._date_cells, self._date_codes)
        name_column = self._name_column()
        parsed = {at: Parsed.of(column, options) for at, column in self._columns.items() if at != name_column}
        tenor_column = next(
            (at for at, p in parsed.items() if any(p.cells) and all(parse_tenor(c) for c in p.cells if c)), None
        )
        dated = [at for at, p in parsed.items() if _holds_dates(p, options)]
        words = [
            at
            for at, p in parsed.items()
            if p.holds_words or at in dated or at == tenor_column or plain(self._titles[at]) in _CODE_WORDS
        ]
        if name_column is None and options.layout != "wide":
            name_column = self._guess_name_column(
                [at for at in words if at != tenor_column and at not in dated], days, parsed
            )
        is_long = name_column is not None or tenor_column is not None
        if options.layout == "long" and not is_long:
            raise DataError("No column of names was found. Set name_column.")
        chosen = self._value_columns([at for at in parsed if at not in words], is_long)
        ignored = [self._titles[at] for at in parsed if at not in chosen and at not in (name_column, tenor_column)]
        self._account.facts["Layout"] = "wide: dates by names" if not is_long else "long: a row for each date and name"
        if ignored:
            self._account.facts["Columns not read"] = abridge(ignored, 8)

        groups, labels = (
            self._long_labels(name_column, tenor_column, chosen) if is_long else (None, self._wide_labels(chosen))
        )
        if len(labels) == 1 and next(iter(labels)) in dated:
            (at,) = labels
            table = assemble(
                days, seconds, groups, [(labels[at], self._date_values(parsed[at]))], options, self._row, self._account
            )
            return table.apply(pd.to_datetime, unit="D")
        others = [p for at, p in parsed.items() if at not in labels and at not in words]
        numbers = read_numbers(
            {at: parsed[at] for at in labels}, others, self._grid.delimiter, options, self._cell, self._account
        )
        table = assemble(
            days, seconds, groups, [(labels[at], numbers[at]) for at in labels], options, self._row, self._account
        )
        if groups is None or table.columns.nlevels == 1:
            return table
        ranks = {name_of(label): rank for rank, label in reversed(list(enumerate(table.columns)))}
        return table[sorted(table.columns, key=lambda label: (ranks[label[0]], parse_tenor(label[1]) or 10**6))]

    def _row(self, row: int) -> str:
        return f"Row {self._rows[row] + 1}"

    def _cell(self, column: int, row: int) -> str:
        return f"{self._row(row)}, column '{self._titles[column]}',"

    def _filter(self) -> None:
        keep = np.ones(len(self._rows), bool)
        for title, wanted in (self._options.where or {}).items():
            cells, codes = self._columns[find_label(title, self._titles, "where")].distinct()
            keep &= np.array([plain(cell) == plain(wanted) for cell in cells])[codes]
            if not keep.any():
                raise DataError(f"No row that is left has {title} = '{wanted}'. That column holds {abridge(cells)}.")
        if not keep.all():
            self._rows, self._date_codes = self._rows[keep], self._date_codes[keep]
            self._columns = {at: column.take(np.flatnonzero(keep)) for at, column in self._columns.items()}

    def _dates(self, cells: list[str], codes: Ints) -> tuple[Ints, Floats | None]:
        occurs = np.zeros(len(cells), bool)
        occurs[codes] = True
        used = np.flatnonzero(occurs)
        texts = [cells[code] for code in used]
        found = (self._spellings.get(text) or spell(text, self._options.date_format) for text in texts)
        spellings = list(filter(None, found))
        days, seconds = np.zeros(len(cells), np.int64), np.zeros(len(cells))
        days[used], seconds[used] = settle(
            texts, spellings, self._options, lambda at: self._row(int((codes == used[at]).argmax())), self._account
        )
        return days.take(codes), seconds[codes] if seconds.any() else None

    def _date_values(self, parsed: Parsed) -> Floats:
        known = np.array(parsed.is_text)[parsed.codes]
        values = np.full(len(known), np.nan)
        values[known] = self._dates(parsed.cells, parsed.codes[known])[0]
        return values

    def _name_column(self) -> int | None:
        if self._options.name_column is not None:
            return find_label(self._options.name_column, self._titles, "name_column")
        by_word = {plain(title).replace("_", " "): at for at, title in self._titles.items()}
        for word in _NAME_WORDS if self._options.layout != "wide" else ():
            if word in by_word and (
                word == "name"
                or Parsed.of(self._columns[by_word[word]].take(np.arange(1)), self._options).plain is None
            ):
                return by_word[word]
        return None

    def _guess_name_column(self, candidates: list[int], days: Ints, parsed: dict[int, Parsed]) -> int | None:
        """Where most dates repeat, the first column of words that varies within a date."""
        distinct_days = len(np.unique(days)) if candidates else len(days)
        if distinct_days * 1.5 > len(days):
            return None
        varying = (
            at
            for at in candidates
            if len(parsed[at].codes) and len(np.unique(days * len(parsed[at].cells) + parsed[at].codes)) > distinct_days
        )
        return next(varying, None)

    def _value_columns(self, numeric: list[int], is_long: bool) -> list[int]:
        if self._options.values is not None:
            return [find_label(tidy_label(wanted), self._titles, "values") for wanted in self._options.values]
        tenors = [at for at in numeric if parse_tenor(self._titles[at])]
        # A unit is that of the curve, and not of a recovery rate beside it.
        is_curve = (
            tenors
            and self._options.unit
            and (is_long or self._options.columns is None)
            and 2 * len(tenors) > len(numeric)
        )
        if not numeric:
            raise DataError(f"No column holds numbers: {abridge(self._titles.values())}. Check the delimiter.")
        return tenors if is_curve else numeric

    def _wide_labels(self, chosen: list[int]) -> dict[int, Sequence[Label | None]]:
        names = choose_names(list(dict.fromkeys(name_of(self._labels[at]) for at in chosen)), self._options)
        by_name: dict[str, list[int]] = {}
        for at in chosen:
            by_name.setdefault(name_of(self._labels[at]), []).append(at)
        return {
            at: [(new, label[1]) if isinstance(label := self._labels[at], tuple) else new]
            for old, new in names.items()
            for at in by_name[old]
        }

    def _long_labels(
        self, name_column: int | None, tenor_column: int | None, chosen: list[int]
    ) -> tuple[Ints, dict[int, Sequence[Label | None]]]:
        (names, name_of_row), (tenors, tenor_of_row) = self._keys(name_column), self._keys(tenor_column)
        if tenor_column is not None and len(chosen) > 1:
            raise DataError(
                f"With a column of tenors, set values to one of {abridge(self._titles[at] for at in chosen)}."
            )
        kept = choose_names(names, self._options) if name_column is not None else {"": ""}
        # Groups are numbered in the order asked for, with the names that are not wanted at the end.
        order = [*kept, *(name for name in names if name not in kept)]
        places = {name: place for place, name in enumerate(order)}
        groups = np.array([places[name] * len(tenors) for name in names]).take(name_of_row)
        occurs = np.full((len(order), len(tenors)), tenor_column is None)
        if tenor_column is not None:
            groups += tenor_of_row
            occurs.reshape(-1)[groups] = True

        def label(name: str, tenor: str, title: str) -> Label:
            second = tenor or (title if len(chosen) > 1 or parse_tenor(title) else "")
            return (kept[name], second) if second and name_column is not None else kept[name] or second

        return groups, {
            at: [
                label(name, tenor, self._titles[at]) if name in kept and occurs[i, j] else None
                for i, name in enumerate(order)
                for j, tenor in enumerate(tenors)
            ]
            for at in chosen
        }

    def _keys(self, column: int | None) -> tuple[list[str], Ints]:
        if column is None:
            return [""], np.broadcast_to(np.int64(0), len(self._rows))
        cells, codes = self._columns[column].distinct()
        if "" in cells:
            raise DataError(
                f"{self._cell(column, int((codes == cells.index('')).argmax()))} is empty. Fill it, or set skip_rows."
            )
        keys, places = unify([tidy_label(cell) for cell in cells] if all(map(parse_tenor, cells)) else cells)
        return keys, codes if len(keys) == len(cells) else places[codes]


def _is_blank(column: Column) -> bool:
    if column.text.null_count == len(column.text):
        return True
    return not any(map(tidy_text, column.text.slice(0, 50).to_pylist())) and not any(column.distinct()[0])


def _holds_dates(parsed: Parsed, options: Options) -> bool:
    cells = (cell for cell in parsed.cells if not is_missing(cell))
    spellings = (spell(cell, options.date_format) for cell in cells)
    return any(parsed.is_text) and all(spelling and not spelling.is_bare_number for spelling in spellings)
