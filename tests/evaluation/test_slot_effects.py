"""The warnings about slots that are too long, and about stays that cross a period's end."""

import numpy as np
import pandas as pd
import pytest

import plp_gym
from plp_gym.cli.inspection import inspection
from plp_gym.sources import slot_effects

STAYS = {"time": "start", "ends": "end"}


def first_come_first_served(requests, begins, ends):
    """Return greedy's value, by checking every unit of time."""
    room = np.tile(requests.capacities[:, None], ends.max())
    total = 0
    for t in range(requests.arrivals):
        options = [*enumerate(requests.options(t), requests.option_start[t])]
        for k, (value, uses) in sorted(options, key=lambda option: -option[1][0]):
            if all((room[j, begins[k] : ends[k]] >= amount).all() for j, amount in uses.items()):
                total += value
                for j, amount in uses.items():
                    room[j, begins[k] : ends[k]] -= amount
                break
    return total


@pytest.mark.parametrize("seed", range(5))
def test_greedy_over_stays_matches_its_twin(seed):
    rng = np.random.default_rng(seed)
    options = [
        [
            (rng.random(), {j: rng.integers(1, 3) for j in rng.choice(3, 2).tolist()})
            for _ in range(rng.integers(3))
        ]
        for _ in range(60)
    ]
    requests = plp_gym.Instance.from_options([2, 3, 4], options)
    begins = rng.integers(40, size=len(requests.values))
    ends = begins + rng.integers(1, 9, len(begins))
    expected = first_come_first_served(requests, begins, ends)
    assert slot_effects._greedy_value(requests, begins, ends) == pytest.approx(expected)


def stays(every, length, count):
    starts = pd.date_range("2026-03-02", periods=count, freq=every)
    return pd.DataFrame({"start": starts, "end": starts + pd.Timedelta(length), "value": 1.0})


def greedy(log, rooms, **options):
    return plp_gym.backtest(log, {"room": rooms}, policies=["greedy"], columns=STAYS, **options)


def test_slots_that_are_too_long_are_measured_and_the_advice_works(tmp_path):
    log = stays("5min", "5min", 864)
    expected = r"slot='15min'.* greedy earn 66\.7% less .* With slot='5min' it earns 0\.0% less"
    with pytest.warns(UserWarning, match=expected):
        assert greedy(log, 1, slot="15min")["greedy"].values == [96] * 3
    with pytest.warns(UserWarning, match=expected):
        plp_gym.load(log, capacities={"room": 1}, columns=STAYS, slot="15min", period="1D")
    log.to_csv(tmp_path / "log.csv", index=False)
    options = {"capacities": {"room": 1}, "columns": STAYS, "slot": "15min"}
    assert "66.7% less" in inspection(str(tmp_path / "log.csv"), options)
    results = greedy(log, 1, slot="5min")
    assert results["greedy"].values == [288] * 3
    assert not results.notes


def test_stays_that_cross_a_periods_end_are_measured():
    log = pd.DataFrame(
        {
            "start": ["2026-03-02 08:00", "2026-03-02 22:00", "2026-03-03 20:00"],
            "end": ["2026-03-02 23:00", "2026-03-03 08:00", "2026-03-03 23:00"],
            "value": [15, 100, 1],
        }
    )
    # Deciding each stay once earns 16. The morning of the second stay adds 80.
    with pytest.warns(UserWarning, match=r"86% of the log's value cross.* 500\.0% more.* period='7D'"):
        assert sum(greedy(log, 1, slot="1h")["greedy"].values) == 96


def test_nothing_is_said_where_every_request_fits():
    assert not [
        note
        for note in greedy(stays("5h", "20h", 50), 9, slot="1h").notes
        if "slot" in note or "cross" in note
    ]
