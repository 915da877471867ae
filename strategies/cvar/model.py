"""Portfolios on the CVaR-return frontier, from an array of scenarios."""

from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from backtester import SolverError
from backtester.toolkit import Floats, conditional_value_at_risk, in_order, labels_of, require_choice, require_number
from data_feeds import ConfigError, DataError
from strategies.cvar.convex import Constraints, solve_convex
from strategies.cvar.greediest import greediest_weights
from strategies.cvar.problem import LOWEST_WEIGHT, NET_WEIGHT, NZ_GROSS_WEIGHT, MarginBudget, Positions, Problem
from strategies.cvar.warm_lp import WarmLP

Solver = Literal["highs", "cvxpy"]
_NOISE = 1e-8


@dataclass(frozen=True, eq=False)
class Portfolio:
    """What `CVaROptimiser.solve` returns."""

    weights: Floats
    """One for each asset, in the order of the scenarios' columns."""
    cvar: float
    """The mean loss in the worst scenarios, as a decimal for one period. It includes any costs."""
    expected_return: float
    """The mean return of the scenarios, as a decimal for one period, after any costs."""
    notes: tuple[str, ...] = ()
    """A sentence for each time that a solver failed and another took over."""


class CVaROptimiser:
    """Minimises CVaR for a target return. Calls on overlapping windows start from the last solution.

    Args:
        positions: "L" is long only; "LS" has weights from -1 to 1 that add up to 1; "NZ" has weights that add up to 0,
            and at most 1 on each side.
        level: The confidence level.
        solver: "highs" or "cvxpy". Extra constraints always go through CVXPY.

    Example:
        ```python
        import numpy as np
        from strategies.cvar import CVaROptimiser

        scenarios = np.random.default_rng(0).normal(0.001, 0.02, (250, 4))
        portfolio = CVaROptimiser("L", level=0.95).solve(scenarios, appetite=0.5)
        print(portfolio.weights, portfolio.cvar)
        ```
    """

    def __init__(self, positions: Positions = "L", level: float = 0.95, solver: Solver = "highs") -> None:
        require_choice("positions", positions, get_args(Positions))
        require_choice("solver", solver, get_args(Solver))
        require_number("level", level, 0, 1)
        if level == 1:
            raise ConfigError("level must be below 1, for example 0.95.")
        self.positions, self.level, self.solver = positions, level, solver
        self._warm: dict[str, tuple[object, WarmLP]] = {}

    def solve(
        self,
        scenarios: ArrayLike,
        appetite: float = 0.0,
        *,
        costs: ArrayLike | None = None,
        held: ArrayLike | None = None,
        constraints: Constraints | None = None,
        start: int = 0,
        holding_costs: ArrayLike | None = None,
        margin: tuple[ArrayLike, ArrayLike, float] | None = None,
    ) -> Portfolio:
        """The portfolio whose target return lies `appetite` of the way from the safest portfolio's to the highest.

        Args:
            scenarios: Returns as decimals, scenarios by assets. All are equally likely.
            appetite: 0 gives the least CVaR, and 1 the highest expected return.
            costs: Proportional costs of moving away from the weights `held`: one decimal, or one for each asset.
            held: The present weights. The default is none.
            constraints: A function from the CVXPY variable of weights to a list of constraints.
            start: The number of the first scenario in a rolling series. It affects speed only.
            holding_costs: Proportional costs of each position, long or short, in each scenario.
            margin: The margin of one unit of weight held long, the same held short, and the budget for all.
        """
        require_number("appetite", appetite, 0, 1)
        problem = _checked_problem(scenarios, costs, held, start, holding_costs, margin)
        notes: list[str] = []
        if appetite == 0:
            weights = self._minimise("safest", problem, self.level, None, constraints, notes)
        else:
            weights, is_by_rank = self._greediest(problem, constraints, notes)
            if appetite < 1 or not is_by_rank or problem.has_tied_means:
                target = highest = problem.expected_return(weights)
                if appetite < 1:
                    safest = self._minimise("safest", problem, self.level, None, constraints, notes)
                    target -= (1 - appetite) * (highest - problem.expected_return(safest))
                # At the very top, rounding alone could make the target unreachable.
                target = min(target, highest - 1e-10 * float(np.abs(problem.mean).max()))
                weights = self._minimise("target", problem, self.level, target, constraints, notes)
        weights = np.where(np.abs(weights) < _NOISE, 0.0, weights)
        if problem.held is not None:
            weights = np.where(np.abs(weights - problem.held) < _NOISE, problem.held, weights)
        cvar = conditional_value_at_risk(problem.scenarios @ weights, self.level) + problem.cost_of(weights)
        return Portfolio(weights, cvar, problem.expected_return(weights), tuple(notes))

    def _greediest(self, problem: Problem, extra: Constraints | None, notes: list[str]) -> tuple[Floats, bool]:
        """The portfolio of highest expected return, and whether the ranks of the means alone decide it."""
        if problem.margin or extra or self.solver == "cvxpy":
            # With the mean as the only scenario, least CVaR is highest return.
            on_average = replace(problem, scenarios=problem.mean[None, :], start=0)
            return self._minimise("greediest", on_average, 0.0, None, extra, notes), False
        if not problem.is_frictionless:
            return greediest_weights(problem, self.positions), False
        order = np.argsort(-problem.mean, kind="stable")
        weights = np.zeros(len(order))
        if self.positions == "LS":
            weights[order] = np.clip(len(order) - 2 * np.arange(len(order)), -1, 1)
        else:
            weights[order[0]] += 1
            weights[order[-1]] -= self.positions == "NZ"
        return weights, True

    def _minimise(
        self,
        role: str,
        problem: Problem,
        level: float,
        target: float | None,
        extra: Constraints | None,
        notes: list[str],
    ) -> Floats:
        if self.solver == "highs" and extra is None:
            shape = (
                problem.scenarios.shape,
                problem.costs is None,
                problem.holding_costs is None,
                problem.margin is None,
            )
            if role not in self._warm or self._warm[role][0] != shape:
                self._warm[role] = shape, WarmLP(self.positions, level, problem)
            try:
                return self._feasible(self._warm[role][1].solve(problem, target), problem, target)
            except SolverError as error:
                del self._warm[role]
                notes.append(f"The warm-started solve failed, so CVXPY was used. {error}")
        weights, note = solve_convex(problem, self.positions, level, target, extra)
        notes += [note] if note else []
        return weights

    def _feasible(self, weights: Floats, problem: Problem, target: float | None) -> Floats:
        listed = weights.tolist()
        breaches = (
            abs(sum(listed) - NET_WEIGHT[self.positions]),
            LOWEST_WEIGHT[self.positions] - min(listed),
            sum(map(abs, listed)) - NZ_GROSS_WEIGHT if self.positions == "NZ" else max(listed) - 1,
            problem.margin.used_by(weights) - problem.margin.budget if problem.margin else 0.0,
            0.0 if target is None else target - problem.expected_return(weights),
        )
        if not all(breach < 1e-7 for breach in breaches):
            raise SolverError("Its weights broke a constraint.")
        return weights


def _checked_problem(
    scenarios: ArrayLike,
    costs: ArrayLike | None,
    held: ArrayLike | None,
    start: int,
    holding_costs: ArrayLike | None,
    margin: tuple[ArrayLike, ArrayLike, float] | None,
) -> Problem:
    returns = np.asarray(scenarios, dtype=float, order="C")
    if returns.ndim != 2 or not returns.size or not np.isfinite(returns).all():
        raise DataError("scenarios must be a table of finite returns, scenarios by assets. Drop the missing ones.")
    require_number("start", start, 0, whole=True)
    if costs is None and holding_costs is None and margin is None:
        return Problem(returns, start=start)
    labels = labels_of(scenarios, costs, held, holding_costs, *(margin or ()))

    def by_asset(name: str, values: ArrayLike | None, is_signed: bool = False) -> Floats:
        given = np.asarray(0.0 if values is None else in_order(values, labels, name, "scenarios"), dtype=float)
        if given.shape not in ((), (1,), returns.shape[1:]) or not np.isfinite(given).all():
            raise ConfigError(f"{name} must be one finite number, or one for each of the {returns.shape[1]} assets.")
        if not is_signed and (given < 0).any():
            raise ConfigError(f"{name} must be finite and at least zero.")
        return np.asarray(np.zeros(returns.shape[1]) + given)

    rates, holding = by_asset("costs", costs), by_asset("holding_costs", holding_costs)
    problem = Problem(returns, start=start, holding_costs=holding if holding.any() else None)
    if rates.any():
        problem = replace(problem, costs=rates, held=by_asset("held", held, is_signed=True))
    if margin is not None:
        require_number("The margin budget", margin[2], 0)
        sides = by_asset("The long margin", margin[0]), by_asset("The short margin", margin[1])
        problem = replace(problem, margin=MarginBudget(*sides, float(margin[2])))
    return problem
