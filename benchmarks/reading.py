"""A tidy long file, against pandas.read_csv. Memory is measured in a fresh process, above that of its imports."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from benchmarks.measure import Row, seconds, timed, within
from data_feeds import read_table

PEAK = """
import re, sys, data_feeds
peak = lambda: int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
before = peak()
data_feeds.read_table(sys.argv[1], unit="bp")
print(peak() - before)
"""


def write(path: Path, names: int) -> None:
    dates = pd.bdate_range("2000-01-03", periods=5000).to_numpy().astype("datetime64[D]")
    labels = pa.array([f"NAME{i}" for i in range(names)]).take(np.tile(np.arange(names), len(dates)))
    spreads = np.random.default_rng(0).uniform(10, 900, len(labels)).round(3)
    with path.open("wb") as file:
        file.write(b"date,name,spread\n")
        options = csv.WriteOptions(include_header=False, quoting_style="none")
        csv.write_csv(pa.table([dates.repeat(names), labels, spreads], ["date", "name", "spread"]), file, options)


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.csv"), Path(folder, "large.csv")
        write(small, 200)
        write(large, 2000)
        ours, table = timed(lambda: read_table(small, unit="bp"), 5)
        theirs, rows = timed(lambda: pd.read_csv(small), 5)
        np.testing.assert_allclose(table.to_numpy().ravel() * 1e4, rows["spread"])
        measured = f"{ours / theirs:.2f}x ({seconds(ours)}; pandas.read_csv {seconds(theirs)})"
        yield Row("Reading 1 million rows: time against pandas", measured, "at most 2x", ours <= 2 * theirs)
        yield within("Ten times the rows: time", timed(lambda: read_table(large, unit="bp"))[0] / ours, 12, "x")
        if sys.platform == "linux":
            peaks = [int(subprocess.check_output([sys.executable, "-c", PEAK, path])) for path in (small, large)]
            yield within("Ten times the rows: memory", peaks[1] / peaks[0], 12, "x")
