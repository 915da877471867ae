"""What a run records of its calibrations and of influence, for the tearsheet."""

from functools import lru_cache

import numpy as np
import pandas as pd

from backtester import MarketEvent
from strategies.equity_credit.calibration import PARAMETERS, Calibration
from strategies.equity_credit.optimum import Influence
from strategies.equity_credit.pricer import Intensities
from strategies.equity_credit.quotes import PREMIUM_DAY_COUNT, TENORS

_MOST_RECEIVERS = 3
"""Rounds by source are kept for this many names, as in the paper's Figure 3."""


def record_parameters(
    event: MarketEvent, intensities: Intensities, calibration: Calibration | None, is_given: pd.Series
) -> None:
    event.record(supplied=is_given)
    for at, key in enumerate(PARAMETERS):
        p_values = pd.Series(np.nan if calibration is None else calibration.p_values[at], is_given.index)
        event.record(
            **{key: pd.Series(getattr(intensities, key), is_given.index), f"{key}_p_value": p_values.mask(is_given)}
        )


def record_fit(event: MarketEvent, calibration: Calibration, names: pd.Index, dates: pd.DatetimeIndex) -> None:
    steps = calibration.convergence.stack()
    event.record(convergence={f"{step} {label}": change for (step, label), change in steps.items()})
    errors, upfronts = (
        pd.DataFrame(np.asarray(table).reshape(-1, len(TENORS)), columns=TENORS)
        for table in (calibration.pricing_errors / PREMIUM_DAY_COUNT, calibration.upfront_errors)
    )
    event.record(
        mean_error=errors.mean(), root_mean_square_error=(errors**2).mean() ** 0.5, worst_error=errors.abs().max()
    )
    for key, table in (("spread_errors", errors), ("upfront_errors", upfronts)):
        event.record(**{key: {f"{tenor} {row}": error for (tenor, row), error in table.unstack().dropna().items()}})
    for day, name in calibration.unsettled:
        event.note(
            f"The calibration of {dates[day].date()} had not converged, chiefly here. Its last step is used.",
            names[name],
        )


def record_influence(event: MarketEvent, default: Influence, equity: Influence, spreads: pd.Series) -> None:
    """Labels are "source target", or "round source target", with each name as its place among the run's names."""
    names = pd.Index(dict.fromkeys(item.name for item in event.instruments))
    places = tuple(names.get_indexer(spreads.index).tolist())
    # As in the paper, a position is weighted by its spread, and a name's effect on itself is no influence.
    size = spreads.to_numpy()[:, None] * (1 - np.eye(len(places)))
    event.record(spectral_radius=default.spectral_radius)
    for prefix, influence in (("", default), ("equity_", equity)):
        flows, rounds = np.abs(influence.total * size), influence.rounds * size
        receivers = np.argsort(-flows.sum(axis=1), kind="stable")[:_MOST_RECEIVERS]
        by_name = rounds[:, receivers].transpose(1, 0, 2).ravel().tolist()
        labels = (label for j in receivers for k in range(len(rounds)) for label in _labels(f"{k} ", places, places[j]))
        pairs = (label for target in places for label in _labels("", places, target))
        rows = {
            "influence": dict(zip(pairs, flows.ravel().tolist(), strict=True)),
            "rounds": {f"Round {k}": np.abs(term).sum() for k, term in enumerate(rounds)},
            "rounds_by_name": dict(zip(labels, by_name, strict=True)),
        }
        event.record(**{prefix + key: row for key, row in rows.items()})


@lru_cache(4096)
def _labels(prefix: str, sources: tuple[int, ...], target: int) -> list[str]:
    return [f"{prefix}{source} {target}" for source in sources]
