import subprocess
import sys
import threading

import numpy as np
import pytest

from backtester.toolkit import in_threads
from data_feeds import ConfigError


def test_calls_within_calls_cover_every_item_once():
    visits = np.zeros((23, 17), int)

    def rows(first, stop):
        for row in visits[first:stop]:
            in_threads(lambda a, b, row=row: np.add.at(row, np.arange(a, b), 1), len(row), threads=3)

    in_threads(rows, len(visits), threads=4)
    assert (visits == 1).all()


def test_the_threads_work_at_the_same_time_and_all_have_ended_on_return():
    together, ended = threading.Barrier(3, timeout=60), []
    in_threads(lambda first, stop: ended.append(together.wait()), 3, threads=3)
    assert sorted(ended) == [0, 1, 2]


def test_the_error_of_the_earliest_range_is_raised():
    second_failed = threading.Event()

    def work(first, stop):
        if first:
            second_failed.set()
        second_failed.wait(60)
        raise ValueError(f"from {first}")

    with pytest.raises(ValueError, match="from 0"):
        in_threads(work, 2, threads=2)


@pytest.mark.parametrize(("count", "smallest"), [(-1, 1), (5, 0)])
def test_impossible_ranges_are_refused(count, smallest):
    with pytest.raises(ConfigError, match=f"not {count} and {smallest}"):
        in_threads(print, count, smallest=smallest)


def test_the_work_is_done_even_while_python_exits():
    program = (
        "import atexit; from accounting.compiled import in_threads; seen = []; atexit.register(print, seen)\n"
        "atexit.register(in_threads, lambda first, stop: seen.extend(range(first, stop)), 4, threads=2)"
    )
    printed = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout
    assert printed == "[0, 1, 2, 3]\n"


def test_a_count_of_threads_that_is_no_number_is_reported(monkeypatch):
    monkeypatch.setenv("BACKTESTER_THREADS", "two")
    with pytest.warns(UserWarning, match="not 'two'"):
        in_threads(lambda first, stop: None, 2)
