"""The dual of the CVaR programme, kept alive in HiGHS from one day to the next.

    maximise   target * lam + net * nu - 2 * eta - budget * mu + lowest * sum(a) - sum(d) - held @ p
    such that  scenarios' q + lam * mean + nu + a - d - p - w = 0      one row per asset; its dual is the weight
               sum(q) = 1,  0 <= q <= 1 / (S * (1 - level))           its dual is the value at risk
               +w <= eta + mu * long + (1 + lam) * holding            eta for NZ only, and mu with a margin budget
               -w <= eta + mu * short + (1 + lam) * holding
               |p| <= (1 + lam) * costs                               with costs only

Only scenarios near the tail are columns. After a solve all are checked, and any beyond the value at risk joins.
"""

import math

import highspy
import numpy as np

from backtester import SolverError
from backtester.toolkit import Floats, Ints, compiled_in_place
from strategies.cvar.problem import LOWEST_WEIGHT, NET_WEIGHT, NZ_GROSS_WEIGHT, Positions, Problem

_INFINITY = highspy.kHighsInf
_TOLERANCE = 1e-9
_ROUNDING = 1e-15
_RETIRED = -1
_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,
    "primal_feasibility_tolerance": _TOLERANCE,
    "dual_feasibility_tolerance": _TOLERANCE,
}


class WarmLP:
    """Minimises CVaR, with or without a target return, for problems of one shape."""

    def __init__(self, positions: Positions, level: float, problem: Problem) -> None:
        count, self._assets = problem.scenarios.shape
        self._cap = 1 / (count * (1 - level))
        self._tail = min(math.ceil(1 / self._cap) + 1, count)
        self._scale = problem.scale
        self._highs = highspy.Highs()
        for option, value in _OPTIONS.items():
            self._highs.setOptionValue(option, value)
        self._build(positions, problem)
        # The scenario columns: their numbers in the rolling series, their returns, and their last probabilities.
        self._numbers: Ints = np.empty(0, dtype=np.int64)
        self._returns: Floats = np.empty((0, self._assets))
        self._probabilities: Floats = np.empty(0)
        self._weights: Floats = np.full(self._assets, 1 / self._assets)
        self._value_at_risk = 0.0
        self._is_plain_optimum = False
        self._costs_set: dict[str, tuple[Floats, bool]] = {}

    def solve(self, problem: Problem, target: float | None) -> Floats:
        is_plain = target is None and problem.is_frictionless
        lost_support = self._retire(problem)
        losses = -(problem.scenarios @ self._weights)
        if is_plain and self._is_plain_optimum and not lost_support and not len(self._beyond(losses, problem.start)):
            return self._weights
        self._is_plain_optimum = False
        self._set_terms(problem, target)
        self._prune(losses, problem.start)
        least = np.partition(losses, -self._tail)[-self._tail]
        joining = self._absent(losses, problem.start, least)[: self._tail + self._assets]
        while True:
            self._add(problem, joining)
            self._run()
            losses = -(problem.scenarios @ self._weights)
            joining = self._beyond(losses, problem.start)
            if not len(joining):
                self._is_plain_optimum = is_plain
                return self._weights
            joining = joining[np.argsort(-losses[joining], kind="stable")[: self._tail + self._assets]]

    def _build(self, positions: Positions, problem: Problem) -> None:
        n = self._assets
        eye, ones, zeros = np.eye(n), np.ones((n, 1)), np.zeros((n, 1))
        # Blocks of columns: their entries in the asset rows, objective (to maximise) and lower bound.
        named = {"lam": (zeros, 0.0, 0.0), "nu": (ones, NET_WEIGHT[positions], -_INFINITY)}
        if positions == "NZ":
            named["eta"] = zeros, -NZ_GROSS_WEIGHT, 0.0
        else:
            named["a"] = eye, LOWEST_WEIGHT[positions], 0.0
        if positions == "LS":
            named["d"] = -eye, -1.0, 0.0
        if problem.margin:
            named["mu"] = zeros, 0.0, 0.0
        if positions == "NZ" or problem.weighs_size:
            named["w"] = -eye, 0.0, -_INFINITY
        if problem.costs is not None:
            named["p"] = -eye, 0.0, -_INFINITY
        blocks = list(named.values())
        edges = np.cumsum([0, *(block.shape[1] for block, _, _ in blocks)]).tolist()
        self._first_column, self._fixed = dict(zip(named, edges, strict=False)), edges[-1]
        rows = [np.hstack([block for block, _, _ in blocks]), np.zeros((1, self._fixed))]
        # The rows that bound w and p, from above and then from below.
        self._bounding_rows: dict[str, list[int]] = {}
        for name in (name for name in ("w", "p") if name in named):
            bounds, first = np.zeros((2 * n, self._fixed)), self._first_column[name]
            bounds[:, first : first + n] = np.vstack([eye, -eye])
            if name == "w" and "eta" in named:
                bounds[:, self._first_column["eta"]] = -1.0
            self._bounding_rows[name] = (np.arange(2 * n) + sum(map(len, rows))).tolist()
            rows.append(bounds)
        matrix = np.vstack(rows)

        upper = np.zeros(len(matrix))
        upper[n] = 1.0
        lower = np.where(np.arange(len(matrix)) <= n, upper, -_INFINITY)
        nothing = np.empty(0, dtype=np.int32)
        self._highs.addRows(len(matrix), lower, upper, 0, nothing, nothing, np.empty(0))
        gains, floors = (np.concatenate([np.full(b[0].shape[1], b[k]) for b in blocks]) for k in (1, 2))
        self._add_columns(matrix.T, -gains, floors, np.full(self._fixed, _INFINITY))

    def _add_columns(self, columns: Floats, costs: Floats, lower: Floats, upper: Floats) -> None:
        which, rows = np.nonzero(columns)
        starts = np.searchsorted(which, np.arange(len(columns))).astype(np.int32)
        self._highs.addCols(
            len(columns), costs, lower, upper, len(rows), starts, rows.astype(np.int32), columns[which, rows]
        )

    def _set_terms(self, problem: Problem, target: float | None) -> None:
        highs, scale = self._highs, self._scale
        highs.changeColBounds(0, 0.0, 0.0 if target is None else _INFINITY)
        if target is not None:
            highs.changeColCost(0, -target * scale)
            for row, mean in enumerate((problem.mean * scale).tolist()):
                highs.changeCoeff(row, 0, mean)
        if problem.costs is not None and problem.held is not None:
            columns = np.arange(self._assets, dtype=np.int32) + np.int32(self._first_column["p"])
            highs.changeColsCost(self._assets, columns, problem.held)
        for name, costs in (("p", problem.costs), ("w", problem.holding_costs)):
            if costs is None:
                continue
            # A cost over an exposure differs from day to day in its last bit, which is not worth a change to the model.
            last, was_targeted = self._costs_set.get(name, (np.inf, False))
            if was_targeted == (target is not None) and (np.abs(costs - last) <= _ROUNDING * costs).all():
                continue
            self._costs_set[name] = costs, target is not None
            for row, cost in zip(self._bounding_rows[name], (costs * scale).tolist() * 2, strict=True):
                highs.changeRowBounds(row, -_INFINITY, cost)
                if target is not None:
                    highs.changeCoeff(row, 0, -cost)
        if problem.margin:
            long, short, budget = problem.margin
            highs.changeColCost(self._first_column["mu"], budget)
            for row, margin in zip(self._bounding_rows["w"], [*long.tolist(), *short.tolist()], strict=True):
                highs.changeCoeff(row, self._first_column["mu"], -margin)

    def _retire(self, problem: Problem) -> bool:
        """Switch off columns that left the window or changed. Deleting them now could break the basis."""
        leaving = np.empty(len(self._numbers), np.int64)
        leaving = leaving[: _outdated(self._numbers, self._returns, problem.scenarios, problem.start, leaving)]
        if not len(leaving):
            return False
        for column in leaving.tolist():
            self._highs.changeColBounds(self._fixed + column, 0.0, 0.0)
        self._numbers[leaving] = _RETIRED
        return bool(self._probabilities[leaving].any())

    def _prune(self, losses: Floats, start: int) -> None:
        """Delete the columns that are furthest from the tail, once there are many."""
        enough = self._tail + self._assets
        if len(self._numbers) <= 2 * enough:
            return
        loss = np.where(self._numbers == _RETIRED, -np.inf, losses.take(self._numbers - start, mode="clip"))
        statuses = self._highs.getBasis().col_status[self._fixed :]
        idle = np.array([status != highspy.HighsBasisStatus.kBasic for status in statuses]) & (self._probabilities == 0)
        idle[np.argsort(-loss, kind="stable")[: 3 * enough // 2]] = False
        self._highs.deleteCols(int(idle.sum()), (self._fixed + np.flatnonzero(idle)).astype(np.int32))
        self._numbers, self._returns = self._numbers[~idle], self._returns[~idle]
        self._probabilities = self._probabilities[~idle]

    def _beyond(self, losses: Floats, start: int) -> Ints:
        return self._absent(losses, start, self._value_at_risk + _TOLERANCE / self._scale)

    def _absent(self, losses: Floats, start: int, least: float) -> Ints:
        rows = np.empty(len(losses), np.int64)
        return rows[: _absent_from(self._numbers, start, losses, least, rows)]

    def _add(self, problem: Problem, rows: Ints) -> None:
        if not len(rows):
            return
        returns, zeros = problem.scenarios[rows], np.zeros(len(rows))
        self._add_columns(np.column_stack([returns * self._scale, zeros + 1]), zeros, zeros, zeros + self._cap)
        self._numbers = np.concatenate([self._numbers, rows + problem.start])
        self._returns = np.concatenate([self._returns, returns])

    def _run(self) -> None:
        self._highs.run()
        status = self._highs.getModelStatus()
        if status != highspy.HighsModelStatus.kOptimal:
            raise SolverError(f"HiGHS ended with the status '{self._highs.modelStatusToString(status)}'.")
        solution = self._highs.getSolution()
        duals = np.array(solution.row_dual[: self._assets + 1])
        self._weights, self._value_at_risk = -duals[:-1], -float(duals[-1]) / self._scale
        self._probabilities = np.array(solution.col_value[self._fixed :])


@compiled_in_place
def _outdated(numbers: Ints, returns: Floats, scenarios: Floats, start: int, columns: Ints) -> int:
    """List the columns in use whose scenario has left the window or changed. Returns their count."""
    count = 0
    for column in range(len(numbers)):
        row = numbers[column] - start
        is_current = 0 <= row < len(scenarios)
        for asset in range(returns.shape[1] if is_current else 0):
            is_current = is_current and scenarios[row, asset] == returns[column, asset]
        if numbers[column] != _RETIRED and not is_current:
            columns[count] = column
            count += 1
    return count


@compiled_in_place
def _absent_from(numbers: Ints, start: int, losses: Floats, least: float, rows: Ints) -> int:
    """List the rows that lose at least `least` and are no column yet. Returns their count."""
    count = 0
    for row in range(len(losses)):
        is_wanted = losses[row] >= least
        for column in range(len(numbers) if is_wanted else 0):
            is_wanted = is_wanted and numbers[column] != row + start
        if is_wanted:
            rows[count] = row
            count += 1
    return count
