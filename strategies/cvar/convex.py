"""The paper's primal programme in CVXPY. It takes extra constraints, and is the oracle of the fast path."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from backtester import InfeasibleError, SolverError
from backtester.toolkit import Floats
from data_feeds import ConfigError
from strategies.cvar.problem import LOWEST_WEIGHT, NET_WEIGHT, NZ_GROSS_WEIGHT, Positions, Problem

Constraints = Callable[[Any], Sequence[Any]]


def solve_convex(
    problem: Problem, positions: Positions, level: float, target: float | None, extra: Constraints | None
) -> tuple[Floats, str | None]:
    """The weights of least CVaR, and a note if the first solver failed."""
    import cvxpy as cp

    count, assets = problem.scenarios.shape
    scale = problem.scale
    x, value_at_risk, excess = cp.Variable(assets), cp.Variable(), cp.Variable(count, nonneg=True)
    cost = 0.0 if problem.costs is None else (problem.costs * scale) @ cp.abs(x - problem.held)
    if problem.holding_costs is not None:
        cost += (problem.holding_costs * scale) @ cp.abs(x)
    constraints = [
        excess >= -(problem.scenarios * scale) @ x - value_at_risk,
        cp.sum(x) == NET_WEIGHT[positions],
        x >= LOWEST_WEIGHT[positions],
        x <= 1,
    ]
    if positions == "NZ":
        constraints.append(cp.norm1(x) <= NZ_GROSS_WEIGHT)
    if problem.margin:
        long, short, budget = problem.margin
        constraints.append(long @ cp.pos(x) + short @ cp.neg(x) <= budget)
    if target is not None:
        constraints.append((problem.mean * scale) @ x - cost >= target * scale)
    users = extra(x) if extra else []
    if not isinstance(users, list | tuple) or not all(isinstance(c, cp.Constraint) and c.is_dcp() for c in users):
        raise ConfigError("constraints must return a list of convex CVXPY constraints, such as [x <= 0.25].")
    objective = value_at_risk + cp.sum(excess) / (count * (1 - level)) + cost
    programme = cp.Problem(cp.Minimize(objective), [*constraints, *users])

    failures, is_infeasible = [], False
    # The objective is linear, so a quadratic programme is a linear one.
    for solver in ("HIGHS", "CLARABEL") if programme.is_qp() else ("CLARABEL", "SCS"):
        try:
            programme.solve(solver=solver)
        except (cp.SolverError, ValueError) as error:
            failures.append(f"{solver} failed ({error})")
            continue
        if programme.status == cp.OPTIMAL:
            return np.asarray(x.value), f"{failures[0]}, so {solver} was used." if failures else None
        failures.append(f"{solver} ended as {programme.status}")
        is_infeasible |= programme.status == cp.INFEASIBLE
        # HiGHS can miss the little room that tight constraints leave. SCS is too rough to give a second opinion.
        if is_infeasible and solver == "CLARABEL":
            break
    if is_infeasible:
        remedy = "Loosen them, or add names."
        if problem.margin:
            remedy = "They include the margin budget: raise it, lower the leverage, or loosen the others."
        raise InfeasibleError(f"No {positions} portfolio of these {assets} names meets the constraints. {remedy}")
    raise SolverError(f"The CVaR programme was not solved: {'; '.join(failures)}. Check the scenarios for outliers.")
