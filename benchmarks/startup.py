"""What a user waits for before any work starts, each in a fresh process."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import Row, seconds, timed, within

COMMAND = str(Path(sys.executable).with_name("backtester"))


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        empty_caches = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/numba", "BACKTESTER_CACHE": f"{folder}/fits"}

        def wait_for(*command: str, repeats: int = 5) -> float:
            options = {"cwd": folder, "env": empty_caches, "check": True, "capture_output": True}
            return timed(lambda: subprocess.run(command, **options), repeats)[0]

        yield within("backtester --help", wait_for(COMMAND, "--help"), 0.5, " s")
        pandas = wait_for(sys.executable, "-c", "import pandas")
        # The package loads its names on first use, so the bare import alone would flatter it.
        for statement in ("import backtester", "from backtester import Backtest, Strategy"):
            ours = wait_for(sys.executable, "-c", statement)
            measured = f"{ours / pandas:.2f}x ({seconds(ours)}; import pandas {seconds(pandas)})"
            yield Row(statement, measured, "at most 2x", ours <= 2 * pandas)
        yield within("backtester demo, with nothing compiled", wait_for(COMMAND, "demo", repeats=1), 30, " s")
        yield within("backtester demo, again", wait_for(COMMAND, "demo", repeats=2), 6, " s")
