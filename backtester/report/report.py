"""What every study returns: something to print, to show in a notebook, and to write as one HTML page."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from html import escape
from pathlib import Path

from backtester.output import write_csv, write_text
from backtester.report.formats import format_table
from backtester.report.page import Page
from backtester.sections import Section

_MOST_ROWS = 60


class Report(ABC):
    @abstractmethod
    def page(self) -> Page:
        """The report's content."""

    @property
    def sections(self) -> Sequence[Section]:
        """Its charts and tables. Each can be displayed in Jupyter."""
        return self.page().sections

    def write(self, path: str | Path) -> Path:
        """Write one self-contained HTML file. Tables that name a file go beside it, as `<stem>-<file>.csv`."""
        page, target = self.page(), Path(path)
        write_text(target, page.html())
        for table in page.tables():
            if table.file:
                data = table.data.assign(simulated=True) if page.is_simulated else table.data
                write_csv(data, target.with_name(f"{target.stem}-{table.file}.csv"), index=table.has_labels)
        return target

    def __repr__(self) -> str:
        page = self.page()
        blocks = ["\n".join([page.title, page.subtitle, *page.warnings, *(f"{k}: {v}" for k, v in page.headlines)])]
        for table in page.tables():
            cells = format_table(table).rename_axis(None)
            blocks.append(f"{table.title}\n{cells.to_string(index=table.has_labels, max_rows=_MOST_ROWS)}")
        return "\n\n".join(blocks)

    def _repr_html_(self) -> str:
        page = self.page()
        lines = [page.subtitle, *page.warnings, *(f"{label}: {value}" for label, value in page.headlines)]
        tables = []
        for table in page.tables():
            cells = format_table(table).to_html(index=table.has_labels, max_rows=_MOST_ROWS)
            tables.append(f"<p><strong>{escape(table.title)}</strong></p>{cells}")
        return f"<p><strong>{escape(page.title)}</strong><br>{'<br>'.join(map(escape, lines))}</p>{''.join(tables)}"
