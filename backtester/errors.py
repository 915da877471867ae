"""Errors of a running backtest. One that stops a run carries the bars so far as `.result`."""

from data_feeds import BacktesterError


class TargetError(BacktesterError, ValueError):
    """A strategy returned something that cannot be traded."""


class InfeasibleError(BacktesterError):
    """No portfolio meets the constraints."""


class SolverError(BacktesterError):
    """A solver failed on a problem that should have an answer."""


class StrategyError(BacktesterError):
    """A strategy's own code raised. The original exception, with its traceback, is `__cause__`."""


class OutputError(BacktesterError):
    """A result cannot be written to, or read from, the given place."""
