"""Sections, charts and tables in Jupyter."""

from html import escape

import plotly.graph_objects as go
from IPython.display import HTML, display

from backtester.report.figures import figure
from backtester.report.formats import format_table
from backtester.sections import Chart, Section, Table

_MOST_ROWS = 60


def show(item: Section | Chart | Table) -> None:
    if isinstance(item, Section):
        display(HTML(f"<h3>{escape(item.title)}</h3><p>{escape(item.text)}</p>"))
        for part in item.items:
            show(part)
        return
    display(HTML(f"<p><strong>{escape(item.title)}</strong></p>"))
    if isinstance(item, Chart):
        go.Figure(figure(item)).update_layout(template="none", height=340).show()
    else:
        display(HTML(format_table(item).to_html(index=item.has_labels, max_rows=_MOST_ROWS)))
