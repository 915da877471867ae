"""The calibration, and who influences whom."""

import pandas as pd

from backtester import Chart, Section, Table
from strategies.equity_credit.calibration import PARAMETERS

_MOST_NAMES = 8
_ERRORS = {"mean_error": "Mean", "root_mean_square_error": "Root mean square", "worst_error": "Worst"}


def systemic_sections(records: dict[str, pd.DataFrame], names: list[str]) -> list[Section]:
    sections = [_systemic_risk(records, names)] if "influence" in records else []
    return sections + ([_calibration(records)] if "convergence" in records else [])


def _systemic_risk(records: dict[str, pd.DataFrame], names: list[str]) -> Section:
    pairs = [tuple(names[int(place)] for place in label.split()) for label in records["influence"]]
    flows = records["influence"].fillna(0.0).set_axis(pd.MultiIndex.from_tuples(pairs), axis=1)
    given, received = (flows.T.groupby(level=level, sort=False).sum().T for level in (0, 1))
    mean = flows.mean().unstack(sort=False)
    leaders = given.mean().nlargest(_MOST_NAMES).index
    items = [
        Chart("Influence given", given[leaders]),
        Chart("Influence received", received[received.mean().nlargest(_MOST_NAMES).index]),
        Chart(
            "Who influences whom, on average",
            mean * 1e4,
            "heatmap",
            format="integer",
            x_title="On",
            y_title="From",
            wide=True,
        ),
        Chart("Influence by round", records["rounds"], "area"),
        Chart("Spectral radius of the contagion matrix", records["spectral_radius"]),
        Chart("The market's default intensity", records["market_intensity"][leaders], format="percent"),
        Chart("The investor's default intensity", records["investor_intensity"][leaders], format="percent"),
        Chart("Growth rate that the full optimum expects", records["growth_rate"], format="percent"),
        Chart("Gross leverage of the full optimum", records["optimal_leverage"]),
    ]
    text = (
        "Influence is the CDS position, over NAV at the full optimum, that one name's default premium causes in "
        "another, times that name's spread; the heat map is in basis points. Round 0 comes from correlated stocks, and "
        "later rounds from contagion. The rounds converge only while the spectral radius is below 1."
    )
    return Section("Systemic risk", items, text)


def _calibration(records: dict[str, pd.DataFrame]) -> Section:
    columns = [key for name in PARAMETERS for key in (name, f"{name}_p_value")]
    parameters = pd.DataFrame({key: records[key].iloc[-1] for key in columns}).dropna(how="all").rename_axis("name")
    steps = records["convergence"].iloc[-1].dropna()
    steps.index = pd.MultiIndex.from_tuples([tuple(label.split(" ", 1)) for label in steps.index], names=["step", None])
    errors = pd.DataFrame({title: records[key].iloc[-1] for key, title in _ERRORS.items()})
    items = [
        Table(
            "Intensity parameters",
            parameters,
            format=dict.fromkeys(columns[1::2], "percent"),
            file="intensities",
            wide=True,
        ),
        Table("Model less quoted spread", errors, format="bp", wide=True),
        Table("Change from the step before", steps.unstack(sort=False), wide=True),
    ]
    text = (
        "The latest calibration, averaged over its days. The p-values take those days as independent, so they flatter."
    )
    return Section("Calibration", items, text)
