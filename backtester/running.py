"""Runs a backtest as one account or as a fund."""

from dataclasses import replace
from functools import partial

from backtester.backtest import Backtest
from backtester.engine import Valuations, add_report, play
from backtester.fund import run_fund
from backtester.parallel import Workers
from backtester.report.data_audit import audit_section
from backtester.result import Result


def run_backtest(backtest: Backtest, workers: Workers, valuations: Valuations | None = None) -> Result:
    if backtest.accounts == "per_name":
        result = run_fund(backtest, workers)
    else:
        result = add_report(backtest.strategy, play(backtest, valuations))
    return replace(result, _audit=partial(audit_section, backtest.market, backtest.instruments))
