"""A logger's table."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.tables import any_options, any_tables

from ptsolve import InputError
from ptsolve.readers.series import read_series
from ptsolve.readers.table import TimeOptions


def read_one(path, columns, options=None):
    return read_series([(path, columns)], options or TimeOptions())[0]


def table(text, name="rod.csv"):
    Path(name).write_text(text, encoding="utf-8")
    return Path(name)


@pytest.mark.parametrize(
    "text",
    [
        "t,T1,T2\n0,20.5,21\n1.5,,22\n4,23,\n",
        "Logger 7;serial 12\n\nZeit;T2;T1\nmin;°C;°C\n0;21;20,5\n1,5;22;\n4;#N/A;23\n",
        "index,time_s,T1,T2,battery\n3,240,23,NaN,3.1\n1,0,20.5,21,3.3\n2,90,-,22,3.2\n",
        "Timestamp,T1,T2\n2026-01-31 23:59:00,20.5,21\n2026-02-01 00:00:30,,22\n2026-02-01 00:03:00,23\n",
        "Date\tTime\tT1\tT2\n31.01.2026\t23:59:00\t20.5\t21\n01.02.2026\t00:00:30\t\t22\n01.02.2026\t00:03:00\t23\t\n",
    ],
)
def test_uneven_times_and_missing_readings(text):
    series = read_one(table(text), ["T1", "T2"], TimeOptions(unit="min"))
    assert series.times.tolist() == [0, 1.5, 4]
    np.testing.assert_array_equal(series.values, [[20.5, 21], [np.nan, 22], [23, np.nan]])
    assert "of rod.csv" in series.account[0] and "column 'T2': 2 readings, 1 missing" in series.account[-1]
    assert not series.warnings


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,T2\n0,1\n1,2\n", "no column is named 'T1'"),
        ("t,T1\n0,1\n1,open\n", "line 3: in column 'T1', the reading 'open' is not a number"),
        ("t,T1\n0,1\n,2\n", "line 3: the time"),
        ("t,T1\n0,1\n1,2\n1,3\n", "line 4: the time 1 occurs twice"),
        ("t,T1\n0,\n1,\n", "holds no readings"),
        ("t,T1\n0,1\n1,1e200\n", "line 3.*past the limit"),
    ],
)
def test_a_bad_table_is_refused_by_line(text, message):
    with pytest.raises(InputError, match=f"rod.csv: .*{message}"):
        read_one(table(text), ["T1"])


def test_several_tables_count_from_one_moment():
    late = table("time,T1\n2026-01-31 09:00,1\n2026-01-31 10:00,2\n")
    early = table("time,T0\n2026-01-31 08:30,1\n2026-01-31 11:00,2\n", "end.csv")
    both = read_series([(late, ["T1"]), (early, ["T0"])], TimeOptions(unit="h"))
    assert [series.times.tolist() for series in both] == [[0.5, 1.5], [0, 2.5]]
    assert read_one(late, ["T1"], TimeOptions(unit="h", origin=both[1].origin)).times.tolist() == [0.5, 1.5]


def test_several_tables_need_one_unit():
    tables = [(table("t (h),T1\n0,1\n1,2\n"), ["T1"]), (table("t (min),T0\n0,1\n90,2\n", "end.csv"), ["T0"])]
    with pytest.raises(InputError, match=r"different units.*time_unit"):
        read_series(tables, TimeOptions())
    assert read_series(tables, TimeOptions(unit="h"))[1].times.tolist() == [0, 1.5]


@given(any_tables, any_options, st.sampled_from([["T1"], [2], [3, 2]]))
def test_any_table_gives_a_series_or_a_clean_error(text, options, columns):
    try:
        series = read_one(table(text), columns, TimeOptions(**options))
    except InputError as error:
        assert "rod.csv" in str(error)
    else:
        assert (np.diff(series.times) > 0).all() and series.values.shape == (len(series.times), len(columns))
