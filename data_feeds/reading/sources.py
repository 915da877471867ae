"""Opening a file by its content: text, a workbook, or Parquet."""

import io
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from data_feeds.errors import DataError, abridge
from data_feeds.reading import grid as limits
from data_feeds.reading.grid import Column, Grid, check_limit
from data_feeds.reading.options import Account, Options, find_label
from data_feeds.reading.text import read_text

PERCENT_CELLS = "Percent-formatted cells"


def open_sheets(path: Path, options: Options, account: Account) -> Iterator[tuple[str, Grid]]:
    """Each sheet's name and cells. A file that is no workbook has one sheet, with no name."""
    try:
        if not path.is_file():
            raise DataError(
                "It is a folder, not a file." if path.is_dir() else "There is no such file. Check the path."
            )
        check_limit("bytes", path.stat().st_size, limits.MOST_FILE_BYTES)
        with path.open("rb") as file:
            signature = file.read(4)
        if signature in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
            yield from _workbook(path.read_bytes(), options, account)
        elif signature == b"PAR1":
            account.facts["Format"] = "Parquet"
            yield "", _parquet(path.read_bytes())
        else:
            yield "", read_text(path, options, account)
    except OSError as error:
        raise DataError(f"It cannot be read: {error.strerror}.") from None


def _workbook(content: bytes, options: Options, account: Account) -> Iterator[tuple[str, Grid]]:
    from python_calamine import CalamineWorkbook

    account.facts["Format"] = "xlsx workbook" if content.startswith(b"PK") else "xls workbook"
    try:
        if content.startswith(b"PK"):
            _check_archive(content, account)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = workbook.sheet_names
        if isinstance(options.sheet, str):
            names = [names[find_label(options.sheet, dict(enumerate(names)), "sheet")]]
        elif options.sheet is not None:
            if not 1 <= options.sheet <= len(names):
                raise DataError(f"It has no sheet {options.sheet}. They count from 1: {abridge(names)}.")
            names = [names[options.sheet - 1]]
        for name in names:
            sheet = workbook.get_sheet_by_name(name)
            yield name, Grid.from_rows(sheet.to_python(skip_empty_area=False) if sheet.height else [])
    except (DataError, GeneratorExit, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:
        # The reader is in Rust, and its panics are no subclass of Exception.
        raise DataError(f"The workbook is damaged or protected ({error}). Open it and save it again.") from None


def _check_archive(content: bytes, account: Account) -> None:
    """The reader holds a sheet as a full rectangle, so a stray cell far away would take all memory."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_limit(
            "bytes when unpacked", sum(item.file_size for item in archive.infolist()), limits.MOST_UNPACKED_BYTES
        )
        if "xl/workbook.xml" not in archive.namelist():
            raise DataError("It is a zip archive, but not an xlsx workbook. Unpack it, or save it as xlsx.")
        for name in archive.namelist():
            if name.startswith("xl/") and name.endswith(".xml") and not name.endswith("sharedStrings.xml"):
                xml = archive.read(name)
                letters = max(set(re.findall(rb"""\sr=["']([A-Z]+)\d""", xml)), key=lambda x: (len(x), x), default=b"A")
                height = max(map(int, set(re.findall(rb"""\sr=["'][A-Z]*(\d{1,12})""", xml))), default=0)
                width = sum(26**power * (letter - 64) for power, letter in enumerate(reversed(letters)))
                check_limit("cells up to its last one", width * height, limits.MOST_SHEET_CELLS)
                if name == "xl/styles.xml" and re.search(
                    rb'<cellXfs.*numFmtId="(9|10)"|formatCode="[^"]*0%', xml, re.DOTALL
                ):
                    account.facts[PERCENT_CELLS] = "yes: they are stored, and read, as decimals"


def _parquet(content: bytes) -> Grid:
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(content))
        check_limit("cells", file.metadata.num_rows * file.metadata.num_columns, limits.MOST_CELLS)
        frame = file.read().to_pandas()
        is_labelled = any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index)
        columns = []
        for label, values in (frame.reset_index(allow_duplicates=True) if is_labelled else frame).items():
            header = [str(part) or None for part in (label if isinstance(label, tuple) else [label])]
            if isinstance(values.dtype, pd.PeriodDtype | pd.DatetimeTZDtype):
                values = values.astype(str).where(values.notna())
            cells = pa.chunked_array(
                [pa.array(header, pa.string()), pa.array(values, from_pandas=True).cast(pa.string())]
            )
            typed = (np.arange(len(cells)) >= len(header)) & pd.api.types.is_numeric_dtype(values)
            columns.append(Column(cells, typed))
    except DataError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise DataError(f"The Parquet file is damaged, or holds nested data ({error}). Export it again.") from None
    return Grid(columns)
