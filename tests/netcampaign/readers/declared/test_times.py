"""Every format of date and period is a date, and a span is a time."""

import datetime as dt

import networkx as nx
import numpy as np
import pandas as pd
import pyreadstat
import pytest

import netcampaign as nc

PEOPLE = nc.Network(nx.path_graph("abc"))
DAYS = pd.to_datetime(["2019-01-01", "2020-01-01", "2022-01-01"])
RIGHT = {"a": 0, "b": 365, "c": 1096}
SINCE_1960 = (DAYS - pd.Timestamp("1960-01-01")).days.to_numpy(float)
SINCE_1582 = np.array([(day.date() - dt.date(1582, 10, 14)).days for day in DAYS], float)


def table(times, name="adopted"):
    return pd.DataFrame({"id": list("abc"), name: times})


def check(source, **options):
    found = nc.read_adoptions(source, PEOPLE, **options)
    assert (found, found.start) == (RIGHT, DAYS[0])


@pytest.mark.parametrize("format", ["tc", "td", "tw", "tm", "tq", "th", "ty"])
def test_the_dates_that_pandas_writes_for_stata(tmp_path, format):
    table(DAYS).to_stata(tmp_path / "t", convert_dates={"adopted": format}, write_index=False)
    check(tmp_path / "t")


@pytest.mark.parametrize(
    ("write", "formats", "numbers"),
    [
        ("dta", ["%d", "%-td", "%tdCCYY-NN-DD", "%dM_d,_CY"], SINCE_1960),
        ("dta", ["%tCDDmonCCYY_HH:MM"], (SINCE_1960 * 86400 + 27) * 1000),  # 27 leap seconds
        ("dta", ["%tmMon_CCYY"], [708.0, 720, 744]),
        ("sav", ["DATE11", "ADATE10", "EDATE8", "JDATE7", "SDATE10"], SINCE_1582 * 86400),
        ("sav", ["QYR8", "MOYR6", "WKYR10", "DATETIME23.2", "YMDHMS19"], SINCE_1582 * 86400),
        ("xport", ["DATE9", "YYMMDD10", "MONYY7", "YYQ6", "E8601DA10", "WORDDATE18"], SINCE_1960),
        ("xport", ["DATETIME20", "E8601DT19", "DTDATE9"], SINCE_1960 * 86400),
    ],
)
def test_a_display_format_says_what_the_numbers_count(tmp_path, write, formats, numbers):
    for format in formats:
        writer = getattr(pyreadstat, f"write_{write}")
        writer(table(numbers), str(tmp_path / "t"), variable_format={"adopted": format})
        check(tmp_path / "t")


@pytest.mark.parametrize("frequency", ["Y", "Q", "M", "D", "h"])
def test_the_periods_of_pandas(tmp_path, frequency):
    periods = table(DAYS.to_period(frequency))
    periods.to_parquet(tmp_path / "parquet")
    periods.set_index("adopted").to_feather(tmp_path / "feather")
    for source in (periods, tmp_path / "parquet", tmp_path / "feather"):
        check(source)


@pytest.mark.parametrize(
    "pattern", ["{}Q1", "{}m1", "{}w1", "{}h1", "1 Q {}", "Q1 {}", "1 WK {}", "01jan{}", "{}01"]
)
def test_periods_as_programs_export_them(pattern):
    check(table([pattern.format(year) for year in DAYS.year]), unit="day")


def test_periods_in_digits_run_on_at_new_year():
    for name, times, right in [
        ("month", [202011, 202012, 202102], [0, 1, 3]),
        ("week", [202052, 202053, 202102], [0, 1, 3]),
        ("quarter", [20203, 20204, 20212], [0, 3, 9]),
    ]:
        found = nc.read_adoptions(table(times, name), PEOPLE)
        assert list(found.values()) == right
        assert found.time_of(times[-1]) == right[-1]
    weeks = table(pd.period_range("2020-12-21", periods=3, freq="W").astype(str))
    assert nc.read_adoptions(weeks, PEOPLE, unit="week") == {"a": 0, "b": 1, "c": 2}


def test_a_start_among_the_stored_numbers_keeps_their_scale(tmp_path):
    table(DAYS).to_stata(tmp_path / "t", convert_dates={"adopted": "ty"}, write_index=False)
    for source in (tmp_path / "t", table(DAYS.to_period("Y"))):
        assert nc.read_adoptions(source, PEOPLE, start=2018) == {"a": 1, "b": 2, "c": 4}


def test_bare_day_numbers_count_from_their_programs_day_zero(tmp_path):
    pyreadstat.write_dta(table(SINCE_1960, "date"), str(tmp_path / "t"))
    check(tmp_path / "t")


def test_a_timedelta_is_a_time(tmp_path):
    spans = table(pd.to_timedelta([0, 36, None], unit="h"))
    spans.to_parquet(tmp_path / "parquet")
    spans.to_csv(tmp_path / "csv", index=False)
    seconds = table([0, 36 * 3600, None])
    pyreadstat.write_sav(seconds, str(tmp_path / "sav"), variable_format={"adopted": "DTIME11"})
    for source in (spans, *tmp_path.iterdir()):
        found = nc.read_adoptions(source, PEOPLE)
        assert (found, found.unit) == ({"a": 0, "b": 1.5}, "day")
        found = nc.read_adoptions(source, PEOPLE, unit="minute")
        assert (found["b"], found.time_of(dt.timedelta(2))) == (2160, 2880)
