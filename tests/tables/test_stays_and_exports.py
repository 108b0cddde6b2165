"""Exports from Spark and XlsxWriter, stays in unusual forms, and logs without values."""

import re
import warnings
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

import plp_gym
from plp_gym import PlpError

TIMES = pd.date_range("2026-01-05", periods=96, freq="1h", tz="America/New_York")
TABLE = pa.table({"time": TIMES, "value": np.arange(96.0)})


def greedy(log, **options):
    return plp_gym.backtest(log, {"s": 2}, policies=["greedy"], **options)


def written(tmp_path, text):
    (tmp_path / "log.csv").write_text(text)
    return tmp_path / "log.csv"


def test_sparks_times_are_in_utc(tmp_path):
    parquet.write_table(
        TABLE, tmp_path / "log.parquet", use_deprecated_int96_timestamps=True, store_schema=False
    )
    assert greedy(tmp_path / "log.parquet", zone="America/New_York")["greedy"].values == [3, 49, 97, 145]


def test_an_unreadable_part_of_a_folder_is_named(tmp_path):
    parquet.write_table(TABLE, tmp_path / "part-0.parquet")
    (tmp_path / "part-1.parquet").touch()
    with pytest.warns(UserWarning, match="part-1.parquet is empty or not a Parquet file"):
        greedy(tmp_path)


@pytest.mark.parametrize(("stored", "total"), [(b"0", None), (b"10", 12.5)])
def test_formulas_that_are_stored_as_zero_are_refused(stored, total, tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in (["impression", "advertiser", "value"], [1, "A", 2.5], [2, "A", "=2*5"]):
        book.active.append(row)
    book.calculation.fullCalcOnLoad = True
    book.save(tmp_path / "blank.xlsx")
    with (
        zipfile.ZipFile(tmp_path / "blank.xlsx") as blank,
        zipfile.ZipFile(tmp_path / "log.xlsx", "w") as filled,
    ):
        for name in blank.namelist():
            filled.writestr(name, re.sub(rb"<v\s*/>|<v></v>", b"<v>%b</v>" % stored, blank.read(name)))
    if total is None:
        with pytest.raises(PlpError, match="row 3: the value is a formula that was never computed"):
            plp_gym.load(tmp_path / "log.xlsx", capacities={"A": 4})
    else:
        assert plp_gym.load(tmp_path / "log.xlsx", capacities={"A": 4}).sample().values.sum() == total


@pytest.mark.parametrize("begins", ["time", "begins"])
def test_a_stays_times_can_each_be_in_two_columns(begins, tmp_path):
    log = written(tmp_path, "d1,t1,d2,t2,value\n2026-03-02,08:00,2026-03-02,11:00,1\n")
    columns = {begins: ["d1", "t1"], "ends": ["d2", "t2"]}
    episode = plp_gym.load(log, capacities={"s": 1}, slot="1h", columns=columns).sample()
    assert episode.options(0) == [(1.0, {8: 1.0, 9: 1.0, 10: 1.0})]


def test_a_word_among_durations_is_the_cell_that_is_blamed(tmp_path):
    log = written(tmp_path, "start;hours;value\n2026-03-02 08:00;1,5;1\n2026-03-03 12:00;NA;1\n")
    with pytest.raises(PlpError, match=r"line 3: .*'NA'"):
        greedy(log, slot="1h", columns={"time": "start"})


@pytest.mark.parametrize(("heading", "cell"), [("end", "2026-03-02 09:00"), ("duration", "1h")])
def test_stays_without_an_end_are_refused_or_dropped(heading, cell, tmp_path):
    log = written(tmp_path, f"start,{heading},value\n2026-03-02 08:00,{cell},1\n2026-03-02 08:00,,5\n")
    with pytest.raises(PlpError, match=r"line 3: .* is missing.* drop='unfinished'"):
        greedy(log, slot="1h", columns={"time": "start"})
    with pytest.warns(UserWarning, match="the stay has no end in 1 of the rows"):
        assert greedy(log, slot="1h", columns={"time": "start"}, drop="unfinished")["greedy"].values == [1]


def test_requests_without_values_count_one_each(tmp_path):
    log = written(tmp_path, pd.DataFrame({"time": TIMES, "resource": "s"}).to_csv(index=False))
    assert greedy(log, columns={"value": None, "arrival": None})["greedy"].values == [2] * 4


def test_a_clean_log_gets_no_warning_or_note():
    log = TABLE.to_pandas().assign(StationId=np.arange(96))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert not greedy(log[TIMES.day != 6], split="2026-01-07").notes


def test_numpys_month_is_a_calendar_month():
    log = pd.DataFrame({"time": pd.date_range("2026-01-01", "2026-03-31 23:00", freq="1h"), "value": 1.0})
    assert greedy(log, period=np.timedelta64(1, "M")).periods == ["2026-01-01", "2026-02-01", "2026-03-01"]
