"""Files as people and vendors write them, to tables of dates by columns."""

from data_feeds.reading.events import read_credit_events
from data_feeds.reading.table import read_table

__all__ = ["read_credit_events", "read_table"]
