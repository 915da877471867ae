"""Runs a backtest as one account or as a fund."""

from backtester.backtest import Backtest
from backtester.engine import Valuations, add_report, play
from backtester.fund import run_fund
from backtester.parallel import Workers
from backtester.result import Result


def run_backtest(backtest: Backtest, workers: Workers, valuations: Valuations | None = None) -> Result:
    if backtest.accounts == "per_name":
        return run_fund(backtest, workers)
    return add_report(backtest.strategy, play(backtest, valuations))
