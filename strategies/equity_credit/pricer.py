"""CDS values, their sensitivity to every stock, and their values after each default."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from backtester.toolkit import Floats, aligned, in_order, in_threads, labels_of, read_only, require_number, tagged
from data_feeds import ConfigError, DataError
from strategies.equity_credit.paths import Model, sum_paths
from strategies.equity_credit.steps import fill_growth

BLOCKS = 32
"""Paths are drawn and summed in this many blocks, however many threads share them."""
_MOST_KEPT = 500_000
"""Growth factors in a block. Up to this size the last random numbers stay in memory: 64 MB of normals at most."""


def _keep_aligned(owner: object, names: tuple[str, ...]) -> None:
    """Store the attributes as arrays in one order."""
    given = {name: getattr(owner, name) for name in names}
    for name, value in zip(names, aligned(**given), strict=True):
        object.__setattr__(owner, name, tagged(np.array(value, dtype=float), labels_of(*given.values())))


@dataclass(frozen=True, eq=False)
class Intensities:
    """The market's default intensities: max(alpha + beta / S + gamma * defaults so far, floor).

    S is the name's stock price. Intensities are defaults per year, and each array has one value for each name.

    Args:
        alpha: The constant part.
        beta: The part that rises as the stock falls, in the unit of its price. It cannot be negative.
        gamma: What each default of another name adds.
        floor: The lowest intensity.

    Example:
        ```python
        from strategies.equity_credit import Intensities

        market = Intensities(alpha=[0.005, 0.01], beta=[0.2, 0.3], gamma=[0.01, 0.02])
        print(market.at([40, 20]), market.at([40, 20], defaults=1))
        ```
    """

    alpha: Floats
    beta: Floats
    gamma: Floats
    floor: float = 1e-4

    def __post_init__(self) -> None:
        _keep_aligned(self, ("alpha", "beta", "gamma"))
        require_number("floor", self.floor, 1e-12, 1)
        same_shape = self.alpha.ndim == 1 and self.alpha.shape == self.beta.shape == self.gamma.shape
        if not (same_shape and np.isfinite([self.alpha, self.beta, self.gamma]).all() and (self.beta >= 0).all()):
            raise ConfigError(
                "alpha, beta and gamma need one finite number for each name, and beta cannot be negative."
            )

    def at(self, stocks: ArrayLike, defaults: int = 0) -> Floats:
        """Each name's intensity at these stock prices, after so many defaults."""
        stocks, alpha, beta, gamma = aligned(stocks=stocks, alpha=self.alpha, beta=self.beta, gamma=self.gamma)
        rates = np.asarray(alpha) + np.asarray(beta) / np.asarray(stocks) + np.asarray(gamma) * defaults
        return tagged(np.maximum(rates, self.floor), labels_of(stocks, alpha))

    def of(self, names: np.ndarray) -> "Intensities":
        """Those of some names, chosen by a mask or by their positions."""
        return Intensities(self.alpha[names], self.beta[names], self.gamma[names], self.floor)


@dataclass(frozen=True, eq=False)
class Economy:
    """The surviving stocks' prices and yearly covariance, a flat continuous rate, and the defaults so far.

    Args:
        stocks: A price above zero for each name.
        covariance: Of the stocks' returns, names by names.
        rate: A decimal.
        defaults: How many names have defaulted.

    Example:
        ```python
        from strategies.equity_credit import Economy

        economy = Economy(stocks=[40, 20], covariance=[[0.09, 0.02], [0.02, 0.16]], rate=0.03)
        ```
    """

    stocks: Floats
    covariance: Floats
    rate: float
    defaults: int = 0

    def __post_init__(self) -> None:
        _keep_aligned(self, ("stocks", "covariance"))
        if not ((self.stocks > 0) & np.isfinite(self.stocks)).all() or self.covariance.shape != self.stocks.shape * 2:
            raise DataError("Stock prices must be above zero, with one row and column of the covariance for each.")

    def model(self, intensities: Intensities, step: float) -> Model:
        """The parameters in the form that the compiled simulation takes, for steps of `step` years."""
        if intensities.alpha.shape != self.stocks.shape:
            raise DataError(f"There are {len(self.stocks)} stocks but {len(intensities.alpha)} intensities.")
        own = {name: getattr(intensities, name) for name in ("alpha", "beta", "gamma")}
        stocks, alpha, beta, gamma = (np.array(values) for values in aligned(stocks=self.stocks, **own))
        parts = alpha, beta / stocks, gamma
        return Model(*parts, float(intensities.floor), float(self.rate), step)

    def draw(self, seed: int, block: int, paths: int, steps: int, step: float) -> tuple[Floats, Floats]:
        """One block's growth factors, paths by steps by names, and its exponential default thresholds."""
        cholesky, names = self._cholesky, len(self.stocks)
        draw = _kept_numbers if paths * steps * names <= _MOST_KEPT else _random_numbers
        normals, thresholds = draw(seed, block, paths, steps, names)
        # A growth factor is that by which 1 / S moves in a step, before the intensity's drift.
        drifts = np.exp(((cholesky**2).sum(axis=1) / 2 - self.rate) * step)
        moves = normals @ np.ascontiguousarray(cholesky.T * math.sqrt(step))
        growth = np.empty((paths, steps, names))
        fill_growth(np.tile(drifts, steps), moves.reshape(len(moves), -1), growth.reshape(paths, -1))
        return growth, thresholds.copy()

    @cached_property
    def _cholesky(self) -> Floats:
        try:
            return np.asarray(np.linalg.cholesky(np.asarray(self.covariance)), dtype=float)
        except np.linalg.LinAlgError:
            raise DataError("The covariance of the stocks is not positive definite.") from None


def _random_numbers(seed: int, block: int, paths: int, steps: int, names: int) -> tuple[Floats, Floats]:
    rng = np.random.default_rng([seed, block])
    # Thresholds are stratified, so each name has nearly the right number of defaults in every block.
    strata = rng.permuted(np.tile(np.arange(paths)[:, None], names), axis=0)
    thresholds = -np.log((strata + 1 - rng.random((paths, names))) / paths) + 1e-300
    normals = np.ascontiguousarray(rng.standard_normal((steps, paths // 2, names)).transpose(1, 0, 2))
    return read_only(normals), read_only(thresholds)


# One day's decision or calibration draws the same numbers as the next's.
_kept_numbers = lru_cache(BLOCKS)(_random_numbers)


@dataclass(frozen=True, eq=False)
class ContractValues:
    """Per unit of bought protection with a continuous premium. Matrices are [n, i]: stock or default n, contract i."""

    values: Floats
    """What each contract is worth."""
    annuities: Floats
    """The value of a premium of one a year, in years."""
    deltas: Floats
    """S_n times the derivative of value i in S_n."""
    after_default: Floats
    """Value i just after n defaults; zero for i = n."""
    losses: Floats
    """One minus each name's recovery."""
    value_errors: Floats
    """Standard errors of the simulation, as are the next two."""
    delta_errors: Floats
    after_default_errors: Floats

    @property
    def theta(self) -> Floats:
        """The hedging errors, equation (4.1)."""
        return np.asarray(self.after_default + np.diag(self.losses) - self.values + self.deltas)


def paths_per_block(paths: int, seed: int, steps_per_year: int) -> int:
    require_number("paths", paths, 2 * BLOCKS, whole=True)
    require_number("seed", seed, 0, whole=True)
    require_number("steps_per_year", steps_per_year, 1, 1000, whole=True)
    return 2 * math.ceil(paths / (2 * BLOCKS))


def price_contracts(
    intensities: Intensities,
    economy: Economy,
    years: float,
    coupons: ArrayLike = 0.01,
    losses: ArrayLike = 0.6,
    *,
    paths: int = 4096,
    steps_per_year: int = 4,
    seed: int = 0,
    threads: int | None = None,
) -> ContractValues:
    """Price one contract on each name, all with `years` to run. The result does not depend on `threads`.

    Args:
        intensities: The market's.
        economy: The stocks and the rate.
        years: The time to maturity.
        coupons: The yearly premium: one decimal, or one for each name.
        losses: One minus the recovery, in the same form.
        paths: How many paths are simulated.
        steps_per_year: Of the simulation.
        seed: Of the simulation.
        threads: The default is one for each core.

    Example:
        ```python
        from strategies.equity_credit import Economy, Intensities, price_contracts

        economy = Economy(stocks=[40, 20], covariance=[[0.09, 0.02], [0.02, 0.16]], rate=0.03)
        market = Intensities(alpha=[0.005, 0.01], beta=[0.2, 0.3], gamma=[0.01, 0.02])
        priced = price_contracts(market, economy, years=5)
        print(priced.values, priced.value_errors)
        ```
    """
    require_number("years", years, 1e-6, 100)
    size, names = paths_per_block(paths, seed, steps_per_year), len(economy.stocks)
    steps = math.ceil(years * steps_per_year - 1e-9)
    model = economy.model(intensities, years / steps)
    coupons, losses = aligned(coupons=coupons, losses=losses)
    labels = labels_of(economy.stocks, intensities.alpha)
    coupons, losses = in_order(coupons, labels, "coupons", "stocks"), in_order(losses, labels, "losses", "stocks")
    premiums, lost = np.zeros(names) + np.asarray(coupons), np.zeros(names) + np.asarray(losses)
    values, annuities = np.zeros((2, BLOCKS, names))
    deltas, after = np.zeros((2, BLOCKS, names, names))

    def work(first: int, stop: int) -> None:
        for block in range(first, stop):
            growth, thresholds = economy.draw(seed, block, size, steps, model.step)
            sums = sum_paths(model, growth, thresholds, economy.defaults, lost, premiums)
            values[block], annuities[block], deltas[block], after[block] = sums

    in_threads(work, BLOCKS, threads=threads)
    value, annuity, delta, jump = (sums.mean(axis=0) / size for sums in (values, annuities, deltas, after))
    errors = (sums.std(axis=0, ddof=1) / (size * math.sqrt(BLOCKS)) for sums in (values, deltas, after))
    return ContractValues(value, annuity, delta, jump, lost, *errors)
