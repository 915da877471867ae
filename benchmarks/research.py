"""Break detection against ruptures, and a sweep on two workers against one."""

from collections.abc import Iterator

import pandas as pd
import ruptures

from accounting import SpreadIndex
from backtester import Backtest
from backtester.research import bai_perron, sweep
from benchmarks.measure import Row, speedup, timed
from data_feeds import simulate_market
from strategies.cvar import RollingCVaR


def run() -> Iterator[Row]:
    levels = simulate_market(names=1, days=2000)["spread"].to_numpy()[:, 0]
    ours, found = timed(lambda: bai_perron(levels, breaks=4))
    theirs, ends = timed(lambda: ruptures.Dynp("l2", min_size=300, jump=1).fit(levels).predict(n_bkps=4), 1)
    assert found.starts == ends[:-1]
    yield speedup("Four breaks in 2,000 days", ours, "ruptures", theirs, 20)

    market = simulate_market(names=40, days=2500)
    backtest = Backtest(market, [SpreadIndex(name) for name in market.names], RollingCVaR(), capital=1e6)
    grid = {"strategy.positions": ["L", "LS", "NZ"], "strategy.appetite": [step / 15 for step in range(1, 15)]}
    backtest.replace(end=market["spread"].index[520]).run()
    two, parallel = timed(lambda: sweep(backtest, grid, workers=2), 1)
    one, serial = timed(lambda: sweep(backtest, grid, workers=1), 1)
    pd.testing.assert_frame_equal(parallel.table, serial.table)
    yield speedup(
        f"A sweep of {len(serial.trials)} CVaR runs on two workers, start-up included", two, "one worker", one, 1.7
    )
