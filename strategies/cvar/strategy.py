"""The rolling CVaR strategy."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import numpy as np

from accounting import CDS, ConstantMaturityCDS
from backtester import Chart, MarketEvent, Result, RunState, Section, Strategy, Weights, parameter
from backtester.toolkit import Bools, Floats, typed
from data_feeds import DataError
from strategies.cvar import frictions
from strategies.cvar.convex import Constraints
from strategies.cvar.model import CVaROptimiser, Solver
from strategies.cvar.problem import Positions

Scenarios = Literal["simple", "log", "pnl"]


@dataclass
class _Run(RunState):
    optimiser: CVaROptimiser
    by_spread: Bools
    """Which instruments are sized by their spread."""
    eligible: Bools | None = None


@typed
class RollingCVaR(Strategy):
    """Minimum-CVaR portfolios for a target return, from a rolling window of scenarios.

    A name takes part once it has a full window, and leaves when its quotes stop or it defaults.

    It records `cvar` and `expected_return` at each decision, as decimals per bar.

    Example:
        ```python
        from accounting import SpreadIndex
        from backtester import Backtest
        from data_feeds import simulate_market
        from strategies.cvar import RollingCVaR

        market = simulate_market(names=4, days=160)
        strategy = RollingCVaR("L", appetite=0.25, window=100, schedule="weekly")
        result = Backtest(market, [SpreadIndex(name) for name in market.names], strategy, capital=1e6).run()
        print(result.records["cvar"].tail())
        ```
    """

    positions: Positions = parameter("L", '"L" (long), "LS" (long and short) or "NZ" (net zero).')
    appetite: float = parameter(0.5, "How far to go from the least CVaR to the highest expected return.", low=0, high=1)
    _: KW_ONLY
    window: int = parameter(500, "The number of scenarios, in bars.", low=2)
    level: float = parameter(0.95, "The confidence level.", low=0, high=1)
    scenarios: Scenarios = parameter(
        "simple",
        '"simple" or "log" returns. For a CDS these are changes of its spread, and it is sized to the same exposure'
        ' to them: weight / (spread x RPV01). With "pnl", a CDS too is judged by its own P&L per unit of notional, '
        "carry and roll-down included.",
    )
    leverage: float = parameter(1.0, "Multiplies every position.", low=1e-6)
    trading_cost: float | Literal["ledger"] = parameter(
        0.0,
        'A proportional cost for the optimiser to weigh, or "ledger" for the backtest\'s own costs. It is paid again'
        " on both legs of each roll.",
        low=0,
        high=0.5,
    )
    constraints: Callable[..., Sequence[Any]] | None = parameter(
        None,
        "A function of (weights, names), a CVXPY variable and its labels, that returns constraints. It is also "
        "given the event, if it has a third argument for it.",
    )
    solver: Solver = parameter("highs", '"highs" or "cvxpy". Constraints always go through CVXPY.')
    schedule: str = parameter("daily", "When to re-optimise.")
    horizon: float | None = parameter(
        None, "The bars over which a trade must repay that cost. By default, the time to the next decision.", low=1
    )
    margin_budget: float | None = parameter(
        None,
        "The share of the NAV that the portfolio's margin may take, under the backtest's margin rule.",
        low=1e-6,
        high=1,
    )

    def on_parameters(self) -> None:
        CVaROptimiser(self.positions, self.level, self.solver)
        self.warmup = self.window + 1

    def on_start(self, event: MarketEvent) -> None:
        if self.horizon and not self.trading_cost:
            event.note("horizon had no effect, since trading_cost is zero.")
        if self.trading_cost and 0 < self.appetite < 1:
            event.note(
                "With trading_cost, each target return depends on the last portfolio, so rounding can grow until it"
                " moves the result. Change the appetite by a millionth to see by how much."
            )
        is_contract = np.array([isinstance(item, CDS | ConstantMaturityCDS) for item in event.instruments])
        self._run_state = _Run(
            CVaROptimiser(self.positions, self.level, self.solver), is_contract & (self.scenarios != "pnl")
        )

    def on_market(self, event: MarketEvent) -> Weights:
        history = self._levels(event)
        eligible = event.live_bars > self.window
        if not history.min() > 0:
            eligible &= history.min(axis=0) > 0
        self._note_changes(event, eligible)
        weights = np.zeros(len(eligible))
        if not eligible.any():
            return Weights(weights)
        columns = slice(None) if eligible.all() else eligible
        size = self._sizes(event, columns, history[-1])
        costs = holding_costs = None
        if self.trading_cost:
            trading, rolling = frictions.costs_per_weight(event, self.trading_cost)
            horizon = self.horizon or frictions.bars_to_next_decision(event, self.schedule)
            costs, holding_costs = (cost[eligible] * size / self.leverage for cost in (trading / horizon, rolling))
        portfolio = self._run_state.optimiser.solve(
            self._scenarios(event, columns, history[:, columns]),
            self.appetite,
            costs=costs,
            held=event.weights_array[eligible] / size if self.trading_cost else None,
            holding_costs=holding_costs,
            margin=frictions.margin_budget(event, eligible, size, self.margin_budget) if self.margin_budget else None,
            constraints=self._constraints(event, eligible),
            start=len(event.per_unit_history("value")),
        )
        for note in portfolio.notes:
            event.note(note)
        event.record(cvar=portfolio.cvar, expected_return=portfolio.expected_return)
        weights[eligible] = portfolio.weights * size
        return Weights(weights)

    def report(self, result: Result) -> list[Section]:
        if "cvar" not in result.records:
            return []
        charts = [
            Chart(f"CVaR at {self.level:.0%}, per bar", result.records["cvar"], format="percent"),
            Chart("Expected return, per bar", result.records["expected_return"], format="percent"),
        ]
        text = f"What each {self.positions} portfolio promised on its own {self.window} scenarios, not what it earned."
        return [Section("CVaR portfolios", charts, text)]

    def _levels(self, event: MarketEvent) -> Floats:
        """What returns are measured against: the spread for a contract sized by it, else the exposure."""
        levels = event.per_unit_history("exposure", self.window + 1)
        if self._run_state.by_spread.any():
            levels = np.where(self._run_state.by_spread, event.per_unit_history("spread", self.window + 1), levels)
        return levels

    def _scenarios(self, event: MarketEvent, columns: Bools | slice, levels: Floats) -> Floats:
        changes = event.per_unit_history("pnl", self.window)[:, columns]
        if self._run_state.by_spread.any():
            changes = np.where(self._run_state.by_spread[columns], np.diff(levels, axis=0), changes)
        returns = changes / levels[:-1]
        return np.log1p(returns) if self.scenarios == "log" else returns

    def _sizes(self, event: MarketEvent, columns: Bools | slice, spreads: Floats) -> Floats | float:
        """The ledger's weight for one unit of the optimiser's."""
        if not self._run_state.by_spread.any():
            return self.leverage
        spread_exposure = np.where(self._run_state.by_spread, spreads * event.per_unit("rpv01"), 1.0)
        return self.leverage / spread_exposure[columns]

    def _constraints(self, event: MarketEvent, eligible: Bools) -> Constraints | None:
        extra = self.constraints
        if extra is None:
            return None
        parameters = inspect.signature(extra).parameters
        if "event" in parameters and parameters["event"].kind is not inspect.Parameter.POSITIONAL_ONLY:
            return lambda x: extra(x, event.labels[eligible], event=event)
        required = [p for p in parameters.values() if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD]
        return lambda x: extra(x, event.labels[eligible], *([event] if len(required) > 2 else []))

    def _note_changes(self, event: MarketEvent, eligible: Bools) -> None:
        if self._run_state.eligible is None and not eligible.any():
            raise DataError(
                f"Too little history: no name has {self.window + 1} bars of quotes above zero without a long gap. "
                "Start later, or shorten the window."
            )
        before = np.ones_like(eligible) if self._run_state.eligible is None else self._run_state.eligible
        for column in np.flatnonzero(eligible != before):
            text = "Joins the portfolio: it has a full window of quotes."
            if not eligible[column]:
                text = "Left out of the portfolio: it has defaulted, or lacks a full window of quotes above zero."
            event.note(text, event.labels[column])
        self._run_state.eligible = eligible
