import csv
import pickle
from datetime import date, datetime, timedelta, timezone

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest

import netcampaign as nc
from netcampaign.readers import read_adoptions

CLUB = nc.Network(nx.path_graph(["ann", "bob", "cy", "dee"]))
DAYS = {"ann": datetime(2024, 1, 31), "bob": datetime(2024, 2, 3), "dee": datetime(2024, 3, 1)}
WANTED = {"ann": 0, "bob": 3, "dee": 30}


@pytest.fixture
def read(write):
    return lambda content, **options: read_adoptions(write(content), CLUB, **options)


@pytest.mark.parametrize(
    "text",
    [
        "ann,0\nbob,2.5\ncy,\n",
        "ann 0\ncy\nbob 2.5\n",
        "Trial, 2024\n\nwho;week\ncy;NA\nbob;2,5\nann;0\ndee;never\nann;0\n",
        "age,adopted_at,person\n31,0,ann\n45,2.5,bob\n20,#N/A,cy\n",
        ",node,time,event\n0,ann,0,1\n1,bob,2.5,1\n2,cy,,0\n",
    ],
)
def test_numbers_stay_as_they_are_and_those_who_never_adopted_are_left_out(read, text):
    assert read(text) == {"ann": 0, "bob": 2.5}


@pytest.mark.parametrize(
    "spell",
    [
        *(
            lambda day, form=form: day.strftime(form)
            for form in (
                *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d-%b-%y"),
                *("%B %d, %Y", "%a, %d %b %Y 09:30:00 GMT", "%d%b%Y", "%m/%d/%Y 1:05 PM"),
                *("%Y-%m-%dT08:00:00Z", "%Y-%m-%d 08:00:00 +0100", "%G-W%V-%u"),
            )
        ),
        lambda day: (day - datetime(1899, 12, 30)).days,
        lambda day: (day - datetime(1970, 1, 1)).total_seconds(),
        lambda day: (day - datetime(1970, 1, 1)).days * 86_400_000,
        lambda day: (day + timedelta(hours=day.month)).replace(
            tzinfo=timezone(timedelta(hours=day.month))
        ),
    ],
)
def test_dates_in_any_spelling_count_days_from_the_earliest(read, spell):
    rows = "".join(f'{node},"{spell(day)}"\n' for node, day in reversed(DAYS.items()))
    adoptions = read("node,date\ncy,\n" + rows)
    assert adoptions == WANTED
    assert (adoptions.unit, adoptions.start.date()) == ("day", date(2024, 1, 31))


def test_a_workbooks_dates_are_dates(tmp_path):
    pd.Series({**DAYS, "cy": pd.NaT}).to_excel(tmp_path / "book.xlsx")
    assert read_adoptions(tmp_path / "book.xlsx", CLUB) == WANTED


@pytest.mark.parametrize(
    ("times", "options", "wanted"),
    [
        ("2024-01-01|2024-01-15", {"unit": "weeks"}, [0, 2]),
        ("2024-01-01|2024-01-15", {"start": date(2024, 1, 5)}, [-4, 10]),
        ("1/13/24 12:30 AM|1/13/24 12:00 PM", {"unit": "hour"}, [0, 11.5]),
        ("2023-11|Mar 2024", {"unit": "month"}, [0, 4]),
        ("2024-02-29|2024-05-31", {"unit": "month"}, [0, 3]),
        ("2024-04-01|2024-04-16", {"unit": "month"}, [0, pytest.approx(0.5)]),
        ("2021-03-15|2024-03-15", {"unit": "year"}, [0, 3]),
        ("01/02/2024|01/03/2024", {"dayfirst": True}, [0, 29]),
        ("01/02/2024|01/03/2024", {"dayfirst": False}, [0, 1]),
        ("1973|1975", {"start": 1972}, [1, 3]),
        ("45000|45007", {"unit": "week"}, [0, 1]),
    ],
)
def test_the_options_set_the_clock(read, times, options, wanted):
    assert list(read("ann,{}\nbob,{}\n".format(*times.split("|")), **options).values()) == wanted


def test_the_end_of_the_observation_is_put_on_the_same_clock(read):
    dated = pickle.loads(pickle.dumps(read("ann,31/01/2024\nbob,07/02/2024\n", unit="week")))
    for until in (
        "06/03/2024",
        "2024-03-06",
        date(2024, 3, 6),
        np.datetime64("2024-03-06"),
        "5",
        5,
    ):
        assert dated.time_of(until) == 5
    years = read("ann,1973\n", start=1970)
    assert years.time_of("1980") == 10
    with pytest.raises(nc.InputError, match="--until is a date"):
        years.time_of("2024-03-06", "--until")
    with pytest.raises(nc.InputError, match="until has 'soon'"):
        dated.time_of("soon")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("node,date\nann,01/01/2024\nbob,01/02/2024\n", "line 3, .*dayfirst=True"),
        ("ann,24-01-31\nbob,24-02-03\n", "line 1, .*not evident"),
        ("ann,13/01/2024\nbob,01/14/2024\n", "line 2, .*cannot have the day first"),
        ("ann,13/01/2024\nbob,2024-01-02\n", "line 2, .*swapped"),
        ("ann,2024-01-01\nbob,2024-02-30\n", "line 2, has '2024-02-30'"),
        ("ann,2024-01-01\nbob,7\ncy,2024-01-02\n", "line 2, has '7'"),
        ("ann,2024-01-01 08:00Z\nbob,2024-01-01 09:00\n", "line 2, .*zone"),
        ("ann,1\nbob,soon\n", "line 2, has the time 'soon'"),
        ("ann,1\nBob,2\n", "line 2, has the label 'Bob'.*Did you mean 'bob'"),
        ("zed,3 Jan 2024\nann,5 Feb 2024\n", "line 1, has the label 'zed'"),
        ("zed,\nann,1\n", "line 1, has the label 'zed'"),
        ("ann,1\nbob,2\nbob,3\n", "line 3, gives node 'bob'.*line 2"),
        ("ann,1\nbob,\nbob,3\n", "line 3, gives node 'bob'.*line 2"),
        ("ann,1975\nbob,1973\n", "line 2, .*start=1973"),
        ("node,adopted\nann,1\nbob,0\ncy,0\ndee,1\n", "whether it adopted"),
        ("ann\nbob\n", "one column"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_line(read, text, message):
    with pytest.raises(nc.InputError, match=message):
        read(text)


def test_options_that_do_not_suit_the_file_are_refused(read):
    assert read("ann,1\n", unit="weeks").unit == "week"
    with pytest.raises(nc.InputError, match="start= as a number"):
        read("ann,1\n", start="2024-01-01")
    with pytest.raises(nc.InputError, match="must be a date too"):
        read("ann,2024-01-01\n", start=3)


def test_a_sample_of_a_network_can_pass_over_the_other_nodes(read):
    assert read("zed,1\nann,2\n", skip_unknown=True) == {"ann": 2}


def test_the_real_adoptions_read_as_plain_python_reads_them(shared):
    path = shared / "adoptions" / "korea-adopted.csv"
    with open(path) as file:
        wanted = {row["woman"]: int(row["year"]) for row in csv.DictReader(file) if row["year"]}
    network = nc.read_network(shared / "adoptions" / "korea.graphml.gz")
    assert read_adoptions(path, network) == wanted
    assert len(wanted) == 673


@pytest.mark.parametrize(
    ("times", "start", "until"),
    [
        ("20240131|20240203", "20240130", "20240209"),
        ("20240131|20240203", 20240130, 20240209),
        ("2024-01-31|2024-02-03", "20240130", 20240209),
        ("45322|45325", 45321, "45331"),
        ("1706659200|1706918400", "1706572800", 1707436800),
        ("2024-01-31T00:00+09:00|2024-02-03T00:00+09:00", "2024-01-30", "2024-02-08T15:00Z"),
        ("31 Jan 2024 00:00 -0500|3 Feb 2024 00:00 -0500", "2024-01-30", date(2024, 2, 9)),
        ("1971|1974", 1970, 1980),
        ("1971|1974", 1970, 10),
    ],
)
def test_start_and_until_are_read_like_the_files_own_times(read, times, start, until):
    found = read("ann,{}\nbob,{}\n".format(*times.split("|")), start=start, unit="day")
    assert found == {"ann": 1, "bob": 4}
    with pytest.warns(nc.AccuracyWarning):
        assert nc.fit(CLUB, found, until).until == 10


def test_a_time_that_would_be_a_day_number_before_the_start_stays_a_time(read):
    assert read("ann,45322\nbob,45325\n", unit="minute").time_of(20000) == 20000


def test_a_zone_on_the_options_side_only_is_refused(read):
    with pytest.raises(nc.InputError, match="start has a time zone"):
        read("ann,2024-01-01 08:00\n", start="2024-01-01T00:00+09:00")


def test_a_year_of_two_digits_can_come_first_in_the_options_too(read):
    assert read("ann,24/01/15\nbob,24/02/13\n", yearfirst=True).time_of("24/01/25") == 10


def test_a_workbooks_day_numbers_count_from_its_own_day_zero(tmp_path):
    book = openpyxl.Workbook()
    book.epoch = datetime(1904, 1, 1)
    for row in [("node", "date", "sum"), ("ann", 43860, "=1+1"), ("bob", 43863, "=2+2")]:
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    found = read_adoptions(tmp_path / "book.xlsx", CLUB)
    assert (found, found.start) == ({"ann": 0, "bob": 3}, datetime(2024, 1, 31))
