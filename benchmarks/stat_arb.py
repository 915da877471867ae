"""The filter against FilterPy, and a fund of 500 firms beside the first release."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.measure import Row, speedup, timed, within
from benchmarks.released import RELEASE, measured
from tests.strategies.stat_arb.curve_oracles import ERRORS, MEDIAN_FIRM, filterpy_likelihood, simulate_sample


def likelihood() -> Row:
    sample = simulate_sample(0)
    ours, (own, _) = timed(lambda: MEDIAN_FIRM.filter(sample, ERRORS), 200)
    theirs, (other, _) = timed(lambda: filterpy_likelihood(MEDIAN_FIRM, sample, ERRORS), 5)
    np.testing.assert_allclose(own, other, rtol=1e-6)
    return speedup("Likelihood, 180 weeks, nine tenors", ours, "FilterPy", theirs, 200)


def fund(firms: int = 500) -> Iterator[Row]:
    ours, theirs = (measured("_models:fund", firms, released=released) for released in (False, True))
    own, released = (pd.Series(run.answer["likelihoods"]).dropna() for run in (ours, theirs))
    assert len(own) == firms
    # The first release loses a firm whose search meets a singular matrix.
    gains = own[released.index] - released
    work = f"{firms} firms ({len(released)} in {RELEASE}) fitted on 182 weeks and traded for {ours.answer['days']} days"
    yield speedup(f"{work}: time", ours.seconds, RELEASE, theirs.seconds, 3)
    yield within(f"{work}: peak memory, workers included", ours.answer["bytes"] / 1e9, 2, " GB")
    # The search stops once it gains under 0.0005 in the log-likelihood, three times running.
    spread = (
        f"from {gains.min():.2g} to {gains.max():.2g}, mean {gains.mean():.2g}, {(gains < -0.01).sum()} below -0.01"
    )
    yield Row(f"Each firm's log-likelihood less {RELEASE}'s", spread, "none below -0.01", gains.min() > -0.01)


def run() -> Iterator[Row]:
    yield likelihood()
    yield from fund()
