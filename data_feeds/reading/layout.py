"""Finding the table in a sheet: where its dates run, which rows are data, and what its columns are called."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from data_feeds.arrays import Ints
from data_feeds.errors import DataError
from data_feeds.reading.dates import Spelling, spell
from data_feeds.reading.grid import Grid
from data_feeds.reading.numbers import is_missing, match_number
from data_feeds.reading.options import Options, plain
from data_feeds.tenors import parse_tenor, tenor_label

Label = str | tuple[str, str]

_HEAD_ROWS, _DATE_COLUMNS_TRIED, _MOST_HEADER_ROWS = 120, 80, 15
_DATE_WORD = re.compile(
    r"(.*[ _])?(dates?|data|datum|fecha|timestamp|datetime|time|time[ _]period|period|day|year|month|quarter|as ?of)"
)
_SUMMARY_WORD = re.compile(
    r"(total|sum|mean|average|avg|median|min|max|high|low|count|std|st\.? ?dev|source|note|rows|change)\w*\b.*"
)
_FIELD_WORD = re.compile(r"px_\w+|last price|(mid )?price|value|close")
_TENOR_WORD = re.compile(r"(?<![a-z\d.])\d{1,3}[ -]?(?:y|yrs?|years?|m|mo|months?)(?![a-z\d])", re.IGNORECASE)


class NoTableError(DataError):
    """The sheet has no dates, as opposed to a table with a fault."""


@dataclass(frozen=True)
class DatesAt:
    is_across: bool
    index: int
    """The row of the dates if they run across, else their column."""


def find_dates(grid: Grid, options: Options) -> DatesAt:
    head = [[""] * len(row) if at + 1 in options.skip_rows else row for at, row in enumerate(grid.head(_HEAD_ROWS))]
    if isinstance(options.date_column, int):
        if not 1 <= options.date_column <= len(grid.columns):
            raise DataError(f"date_column is {options.date_column}, but columns count from 1 to {len(grid.columns)}.")
        return DatesAt(False, options.date_column - 1)
    if options.date_column is not None:
        for row in head:
            if plain(options.date_column) in map(plain, row):
                return DatesAt(False, [plain(cell) for cell in row].index(plain(options.date_column)))
        raise NoTableError(f"No column is called '{options.date_column}'. Correct date_column.")

    spelt, bare = [], []
    for index, cells in enumerate(list(zip(*head, strict=True))[: _DATE_COLUMNS_TRIED * (options.layout != "across")]):
        spellings = [spell(cell, options.date_format) for cell in cells]
        first = next((row for row, spelling in enumerate(spellings) if spelling), None)
        if first is None or 2 * sum(map(bool, spellings)) < sum(any(row) for row in head[first:]):
            continue
        is_named = any(_DATE_WORD.fullmatch(plain(cell)) for cell in cells[:first])
        rank = (not any(plain(cell) in ("date", "dates") for cell in cells[:first]), not is_named, index)
        if any(spelling and not spelling.is_bare_number for spelling in spellings):
            spelt.append(rank)
        elif is_named or not any(any(row[:index]) for row in head[first:]):
            bare.append(rank)
    if spelt and not (bare and not min(bare)[0] and min(spelt)[0]):
        return DatesAt(False, min(spelt)[2])
    if options.layout in (None, "across") and not (bare and not min(bare)[1]):
        for index, row in enumerate(head):
            if _is_row_of_dates(row, options):
                return DatesAt(True, index)
    if bare:
        return DatesAt(False, min(bare)[2])
    raise NoTableError("No dates were found, down a column or across a row. Set date_column, date_format or delimiter.")


def _is_row_of_dates(cells: Sequence[str], options: Options) -> bool:
    last = next((cell for cell in reversed(cells) if cell), "")
    if not spell(last, options.date_format) or spell(cells[0], options.date_format):
        return False
    spellings = [spell(cell, options.date_format) for cell in cells if cell]
    dates = [spelling for spelling in spellings if spelling]
    if len(dates) < 2 - (options.layout == "across") or 2 * len(dates) < len(spellings) - 5:
        return False
    steps = np.diff([spelling.parts for spelling in dates], axis=0) @ [10_000, 100, 1]
    return not all(spelling.is_bare_number for spelling in dates) or bool((steps > 0).all() or (steps < 0).all())


def data_rows(
    grid: Grid, cells: list[str], codes: Ints, spellings: list[Spelling | None], options: Options
) -> tuple[Ints, int]:
    """The rows with a date, and how many rows of notes were passed over. Any other row with numbers is an error."""
    dated = np.array([spelling is not None for spelling in spellings])[codes]
    skipped = {row - 1 for row in options.skip_rows if 0 < row <= len(dated)}
    dated[list(skipped)] = False
    dated[: max(options.header, default=0) if isinstance(options.header, Sequence) else 0] = False
    # A date on its own above the header is part of the title.
    for row in np.flatnonzero(dated[:_MOST_HEADER_ROWS]).tolist():
        after = next((later for later in range(row + 1, min(row + 9, grid.height)) if any(grid.row(later))), row)
        if sum(map(bool, grid.row(row))) > 1 or dated[after]:
            break
        dated[row] = False
    rows = np.flatnonzero(dated)
    if not len(rows):
        raise NoTableError("The column of dates holds none that can be read. Set date_format.")

    above = [[plain(cell) for cell in grid.row(row)] for row in range(max(rows[0] - _MOST_HEADER_ROWS, 0), rows[0])]
    candidates = np.flatnonzero(~dated[rows[0] :]) + rows[0]
    occupied = np.zeros(len(candidates), bool)
    for column in grid.columns if len(candidates) else ():
        occupied |= column.take(candidates).text.is_valid().to_numpy(zero_copy_only=False)
    notes = 0
    for row in candidates[occupied].tolist():
        content, label = grid.row(row), cells[codes[row]]
        filled = [cell for cell in content if not is_missing(cell, options.missing)]
        if not filled or row in skipped or [plain(cell) for cell in content] in above:
            continue
        has_numbers, is_footer = any(map(match_number, filled)), row > rows[-1]
        is_summary = is_footer and _SUMMARY_WORD.fullmatch(plain(label or filled[0]))
        if not is_summary and (has_numbers or (len(filled) > 1 and not is_footer)):
            what = f"'{label[:40]}', which is no date" if label else "values but no date"
            raise DataError(f"Row {row + 1} has {what}. Correct it, or set date_format or skip_rows=[{row + 1}].")
        notes += 1
    return rows, notes


def header_rows(grid: Grid, first_data_row: int, options: Options) -> dict[int, list[str]]:
    """The rows that may name the columns: the block of rows just above the data."""
    if isinstance(options.header, Sequence):
        if not all(1 <= row <= grid.height for row in options.header):
            raise DataError(f"header is {list(options.header)}, but rows count from 1 to {grid.height}.")
        return {row - 1: grid.row(row - 1) for row in options.header}
    found: dict[int, list[str]] = {}
    for row in range(first_data_row - 1, max(first_data_row - 60, -1), -1):
        cells = [] if row + 1 in options.skip_rows else grid.row(row)
        if any(cells):
            found[row] = cells
        elif cells and any(sum(map(bool, later)) > 1 for later in found.values()):
            break
    return dict(sorted(found.items())[-_MOST_HEADER_ROWS:])


def name_columns(
    headers: dict[int, list[str]], date_column: int, used: list[int], options: Options
) -> tuple[dict[int, Label], list[int]]:
    """A label for each used column, and the header rows that gave them."""
    if options.header is None and headers:
        row, cells = list(headers.items())[-1]
        numbers = [cells[column] for column in used if match_number(cells[column])]
        if any(map(str.isdigit, cells[date_column])) and 2 * len(numbers) > len(used):
            raise DataError(
                f"Row {row + 1} has '{cells[date_column]}', which is no date. Correct it, or set skip_rows=[{row + 1}]."
            )
    full = [row for row, cells in headers.items() if all(cells[column] for column in used)]
    if not full:
        unnamed = next((c for c in used if not any(cells[c] for cells in headers.values())), used[0])
        raise DataError(
            f"Column {unnamed + 1} has values but no name above them. Add a header, or check for a stray delimiter "
            "in a row, such as a decimal comma outside quotes."
        )

    def labels(row: int) -> list[str]:
        return [headers[row][column] for column in used]

    def spread_out(row: int) -> list[str]:
        """A merged cell names the columns to its right too."""
        cells = [cell if at != date_column else "" for at, cell in enumerate(headers[row])]
        return [next((cell for cell in reversed(cells[: column + 1]) if cell), "") for column in used]

    if len(used) == 1 and options.header is None and plain(labels(full[-1])[0]).startswith("px_"):
        # Bloomberg writes the security above its column of dates, and only the field above its values.
        title = headers.get(full[-1] - 1)
        if title and title[date_column] and not title[used[0]]:
            return {used[0]: title[date_column]}, [full[-1] - 1, full[-1]]
    upper = [row for row in headers if all(spread_out(row))]
    for tenors in (row for row in full if all(map(parse_tenor, labels(row)))):
        for names in (row for row in upper if row != tenors and not all(map(parse_tenor, spread_out(row)))):
            pairs = list(zip(spread_out(names), map(tidy_label, labels(tenors)), strict=True))
            if _distinct(pairs) and (names in full or not _distinct(labels(tenors))):
                return dict(zip(used, pairs, strict=True)), sorted([names, tenors])
    if options.header is None or len(headers) == 1:
        unique = [row for row in full if _distinct(labels(row))]
        for row in unique:
            if split := _split_tenors(labels(row)):
                return dict(zip(used, split, strict=True)), [row]
        by_date = [
            r
            for r in unique
            if _DATE_WORD.fullmatch(plain(headers[r][date_column])) and not _FIELD_WORD.fullmatch(plain(labels(r)[0]))
        ]
        is_ragged_title = (
            len(used) == 1 and unique and not any(_DATE_WORD.fullmatch(plain(headers[r][date_column])) for r in full)
        )
        for row in by_date[-1:] or (
            unique[-1:] if is_ragged_title and plain(headers[unique[0]][date_column]) != "name" else unique[:1]
        ):
            return dict(zip(used, map(tidy_label, labels(row)), strict=True)), [row]
    last = full[-1]
    repeats = Counter(map(plain, labels(last)))
    for group in (row for row in upper if row != last):
        joined = [
            f"{above} {own}" if repeats[plain(own)] > 1 or options.header else own
            for above, own in zip(spread_out(group), labels(last), strict=True)
        ]
        if _distinct(joined):
            return dict(zip(used, joined, strict=True)), sorted([group, last])
    return dict(zip(used, map(tidy_label, labels(last)), strict=True)), [last]


def tidy_label(label: str) -> str:
    months = parse_tenor(label)
    return tenor_label(months) if months else label


def _distinct(labels: Sequence[Label]) -> bool:
    return len(set(map(plain, labels))) == len(labels)


def _split_tenors(labels: list[str]) -> Sequence[Label] | None:
    """Labels such as "Italy 5Y", when each has one tenor and they are not all the same one."""
    found = [_TENOR_WORD.findall(label.replace("_", " ")) for label in labels]
    if any(len(tenors) != 1 or not parse_tenor(tenors[0]) for tenors in found):
        return None
    tenors = [tidy_label(tenors[0]) for tenors in found]
    names = [" ".join(_TENOR_WORD.sub(" ", label.replace("_", " ")).split()).strip("-/ ") for label in labels]
    pairs = list(zip(names, tenors, strict=True))
    if len(set(tenors)) == 1 or len(set(names)) == len(names) or not _distinct(pairs):
        return None
    is_description = len(names[0].split()) > 5 or not names[0] or plain(names[0]) in ("spread", "cds", "yield", "rate")
    return tenors if len(set(names)) == 1 and is_description else pairs
