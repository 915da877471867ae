"""Folders written by earlier releases, from simulated data. Never regenerate them: add one for each new version."""

import json
import shutil

import pandas as pd
import pytest

from backtester import Result
from backtester.research import Sweep
from tests.support import FIXTURES, assert_books_balance


def test_a_run_of_format_1_opens_whole():
    folder = FIXTURES / "run-format-1"
    result, summary = Result.load(folder), json.loads((folder / "summary.json").read_text())
    assert result.statistics == pytest.approx({key: summary[key] for key in result.statistics})
    for name, table in (("daily", result.daily), ("weights", result.weights)):
        written = pd.read_csv(folder / f"{name}.csv", index_col="date")[table.columns]
        assert table.to_numpy() == pytest.approx(written.to_numpy())
    assert result.trades["notional"].tolist() == pytest.approx(pd.read_csv(folder / "trades.csv")["notional"].tolist())
    assert_books_balance(result)
    assert "roll" in set(result.events["kind"])
    assert (result.benchmark.name, result.audit.title) == ("Equal weight", "Data audit")
    assert [section.title for section in result.sections] == ["CVaR portfolios"]
    assert (set(result.records), set(result.risk)) == ({"cvar", "expected_return"}, {"cs01", "jump_to_default"})


def test_a_sweep_of_format_1_opens_whole():
    table = Sweep.load(FIXTURES / "sweep-format-1").table
    summaries = [json.loads(path.read_text()) for path in FIXTURES.glob("sweep-format-1/runs/*/summary.json")]
    expected = {summary["configuration"]["delay"]: summary["sharpe"] for summary in summaries}
    assert dict(zip(table["delay"].astype(int), table["sharpe"], strict=True)) == pytest.approx(expected)
    assert len(expected) == 2


@pytest.mark.parametrize(("name", "page"), [("run-format-1", "tearsheet.html"), ("sweep-format-1", "report.html")])
def test_report_redraws_a_stored_folder(cli, tmp_path, name, page):
    shutil.copytree(FIXTURES / name, tmp_path / name)
    assert cli("report", name).code == 0
    assert "Simulated data" in (tmp_path / name / page).read_text(encoding="utf-8")
