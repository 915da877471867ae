"""The table of credit events."""

from functools import cache

import numpy as np
import pandas as pd

from data_feeds.errors import DataError
from data_feeds.field import calendar_dates

COLUMNS = ("name", "event_date", "auction_date", "recovery")


def validate_credit_events(table: pd.DataFrame | None) -> pd.DataFrame:
    """A typed copy. The auction date and the recovery may both be missing, for an event not yet settled."""
    if table is None:
        return _no_events().copy()
    if not isinstance(table, pd.DataFrame):
        raise DataError("credit_events must be a DataFrame. Read a file with read_credit_events(path).")
    if table.index.name in COLUMNS and table.index.name not in table:
        table = table.reset_index()
    missing = [column for column in COLUMNS if column not in table]
    if missing:
        raise DataError(f"credit_events lacks {', '.join(missing)}. Read its file with read_credit_events(path).")
    events = pd.DataFrame(
        {
            "name": pd.Series([str(name) for name in table["name"]], dtype=object),
            "event_date": calendar_dates(table["event_date"], "credit_events.event_date"),
            "auction_date": calendar_dates(table["auction_date"], "credit_events.auction_date"),
            "recovery": pd.to_numeric(table["recovery"], errors="coerce").to_numpy(dtype=float),
        }
    )
    if (events["name"] == "").any():
        raise DataError(f"In credit_events, entry {(events['name'] == '').argmax() + 1} has no name.")
    faults = {
        "is listed twice. Give a name that is quoted again after default a new name": events["name"].duplicated(),
        "has no event date": events["event_date"].isna(),
        "has its auction before its event": events["auction_date"] < events["event_date"],
        "has an auction but no recovery from 0 to 1 (write 40% as 0.4)": events["auction_date"].notna()
        & ~events["recovery"].between(0, 1),
        "has a recovery but no auction date, on which it became known": events["auction_date"].isna()
        & events["recovery"].notna(),
    }
    for text, fault in faults.items():
        if fault.any():
            raise DataError(f"In credit_events, {events['name'][fault].iloc[0]} {text}.")
    return events


@cache
def _no_events() -> pd.DataFrame:
    return validate_credit_events(pd.DataFrame(columns=COLUMNS))


def events_known_at(events: pd.DataFrame, date: pd.Timestamp) -> pd.DataFrame:
    """The events so far. The auction's date and recovery are hidden until it has taken place."""
    day = date.to_datetime64()
    rows = np.flatnonzero(events["event_date"].to_numpy() <= day)
    known = events.take(rows)
    known.index = pd.RangeIndex(len(rows))
    is_held = events["auction_date"].to_numpy()[rows] <= day
    if is_held.all():
        return known
    return known.assign(**{column: known[column].where(is_held) for column in ("auction_date", "recovery")})
