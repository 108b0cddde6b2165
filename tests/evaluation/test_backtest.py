"""Backtests of small logs whose results can be worked out by hand."""

import json

import numpy as np
import pandas as pd
import pytest

from plp_gym import PlpError, Policy, backtest, evaluate, load, plots
from plp_gym.results import earnings_text
from plp_gym.results.intervals import interval, margin

TIMES = pd.date_range("2026-03-01", periods=480, freq="15min")
VALUES = np.random.default_rng(0).uniform(1, 2, 480).round(2)
LOG = pd.DataFrame({"request": range(480), "time": TIMES, "resource": "a", "value": VALUES})
DAYS = VALUES.reshape(5, 96)  # The values, with a row for each day.
LIMITS = {"a": 10}


class Picky(Policy):
    def act(self, view):
        return int(view.options[0][0] > 1.8)


def test_values_gains_and_the_sentence_by_hand():
    shuffled = LOG.assign(served=np.where(LOG.request % 96 >= 88, "yes", "no")).sample(frac=1, random_state=0)
    results = backtest(shuffled, LIMITS, policies=["greedy", Picky()], columns={"taken": "served"})
    picky = np.array([day[day > 1.8][:10].sum() for day in DAYS])
    logged = DAYS[:, 88:].sum(axis=1)
    assert results["greedy"].values == pytest.approx(DAYS[:, :10].sum(axis=1))
    assert results["LP"].values == pytest.approx(np.sort(DAYS)[:, -10:].sum(axis=1))
    assert results["Picky"].values == pytest.approx(picky)
    assert results["logged"].values == pytest.approx(logged)
    low, high = interval(picky - logged, fallback=None, serial=True)
    sentence, _, _, _, _, *rows = str(results).splitlines()
    assert sentence.startswith(
        f"Picky would have earned {(picky - logged).mean():.2f} more a period than logged"
    )
    wider = margin(picky - logged, serial=True, candidates=2)
    assert wider > (high - low) / 2
    assert f"{(low + high) / 2 - wider:+.2f} to {(low + high) / 2 + wider:+.2f}" in sentence
    assert [row.split()[0] for row in rows[:4]] == ["best", "Picky", "greedy", "logged"]
    assert json.loads(results.to_json())["gains"]["Picky"]["ci"] == pytest.approx([low, high])


def test_nothing_later_reaches_a_period():
    later = LOG.assign(value=np.where(LOG.request >= 336, 9 * VALUES, VALUES))[:400]
    runs = [backtest(log, LIMITS, decisions=True) for log in (LOG, later)]
    early = [
        [row[:4] for row in run.decisions() if row.policy != "LP" and int(row.arrival) < 336] for run in runs
    ]
    assert early[0] == early[1]
    assert len(early[0]) == 240 * len(runs[0].policies)
    assert runs[1].periods == ["2026-03-02", "2026-03-03", "2026-03-04"]
    assert "2026-03-05, which the log covers only in part" in str(runs[1])


def test_a_system_that_overran():
    with pytest.warns(
        UserWarning, match="overran the capacities in 1 of 5 periods.*'a' gave 12 of 10, on 2026-03-02"
    ):
        results = backtest(LOG.assign(taken=LOG.request.between(96, 107)), LIMITS, policies=[])
    assert results["logged"].values[1] == pytest.approx(DAYS[1, :12].sum())
    kept = backtest(LOG.assign(taken=1), LIMITS, policies=[], free_disposal=True)
    assert kept["logged"].values == pytest.approx(kept["LP"].values)


def test_the_winner_may_be_named():
    wide = pd.DataFrame({"time": TIMES[:3], "A": [1, 2, 4], "B": [8, 16, 32], "taken": ["B", None, "A"]})
    assert backtest(wide, {"A": 1, "B": 1}, policies=[])["logged"].values == [12]
    for marks, cause in ((["B", "C", "A"], "'C' is neither"), ([1, 0, 0], "several options")):
        with pytest.raises(PlpError, match=cause):
            backtest(wide.assign(taken=marks), {"A": 1, "B": 1})


def test_coarse_times():
    dates = LOG.assign(time=TIMES.normalize())
    spread, exact = (backtest(log, LIMITS, policies="mirror_descent") for log in (dates, LOG))
    assert spread["mirror_descent"].values == exact["mirror_descent"].values
    assert "too coarse" in str(spread)
    assert "too coarse" not in str(exact)
    for log, period, doubt in ((dates, "1D", "too coarse"), (LOG, 96, "no one would know")):
        with pytest.warns(UserWarning, match=doubt):
            load(log, capacities=LIMITS, free_disposal=False, period=period, horizon="clock")


def test_periods_without_a_contract():
    contracts = pd.DataFrame({"name": ["a"], "capacity": [10], "end": ["2026-03-02"]})
    results = backtest(LOG, contracts, policies="greedy")
    assert results.episodes == 2
    assert "3 periods in which nothing" in str(results)
    assert "for each period" in str(results)
    with pytest.warns(UserWarning, match="Nothing could be earned in 3 of 5"):
        evaluate(load(LOG, capacities=contracts, period="1D", free_disposal=False), ["greedy"])


def test_slots_and_the_report(tmp_path):
    rides = LOG.assign(minutes=30, taken=LOG.request % 2)
    results = backtest(rides, {"a": 1}, slot="15min", policies={"<b>": "booking_curve", "greedy": "greedy"})
    assert results["logged"].values[1] == pytest.approx(
        VALUES[97:191:2].sum() + (VALUES[95] + VALUES[191]) / 2
    )
    assert plots.use_over_period(results, []).axes[0].lines[0].get_ydata().tolist() == [80] + [100] * 95
    results.to_html(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.count("<img") == 2
    assert "&lt;b&gt;" in page
    assert "<b>" not in page
    with pytest.raises(PlpError, match="slots"):
        results.allocator()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"period": 96}, "length of time"),
        ({"order": "random"}, "takes no order="),
        ({"split": "2027-01-01"}, "empty"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(PlpError, match=cause):
        backtest(LOG, LIMITS, **options)


def test_taken_may_name_the_only_resource_or_resources_that_look_like_flags():
    alone = LOG[["time", "value"]].assign(taken=np.where(LOG.request % 96 == 1, "a", None))
    assert backtest(alone, LIMITS, policies=[])["logged"].values == DAYS[:, 1].tolist()
    wide = pd.DataFrame({"time": TIMES[:3], "0": [1, 2, 4], "1": [8, 16, 32], "taken": ["0", None, "1"]})
    with pytest.warns(UserWarning, match="read as the resource"):
        assert backtest(wide, {0: 1, 1: 1}, policies=[])["logged"].values == [33]


def test_the_legend_explains_every_heading(tmp_path):
    results = backtest(LOG.assign(taken=LOG.request % 96 == 0), LIMITS, policies="greedy")
    results.to_html(tmp_path / "report.html")
    headings = earnings_text.table(results)[0][1:]
    for text in (str(results), results._repr_html_(), (tmp_path / "report.html").read_text("utf-8")):
        for term in (*headings, "best possible", "logged"):
            assert f"{term}: " in text


def test_a_gap_in_the_log_is_noted():
    assert "first that from 2026-03-03" in str(backtest(LOG.drop(range(200, 288)), LIMITS, policies=[]))
