from contextlib import suppress
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.tables import any_options, any_tables

from ptsolve import InputError
from ptsolve.readers.table import TimeOptions
from ptsolve.readers.times import about, read_stamps


def read_times(path, column=None, **settings):
    options = TimeOptions(column, **settings)
    stamps = read_stamps(path, options)
    with about(path):
        return tuple(stamps.times(stamps.origin(options), options.unit).tolist())


def times(text, column=None, encoding="utf-8"):
    Path("times.csv").write_bytes(text.encode(encoding))
    return read_times(Path("times.csv"), column)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "0\n4.4\n23.9",
        "0, 4.4, 23.9\n",
        "0\r4,4\r23,9\r",
        "Durée\n0\n4,4\n23,9\n",
        "visit,Time (h),dose\r\n1,0,5\r\n\r\n2,4.4,5\r\n,,\r\n3,23.9,5\r\n",
        "Étude 7, 2026\n\nscan;HOURS\na.nii;0,0\nb.nii;4,4\nc.nii;23,9\n",
        "sep=;\nscan;Zeit\na;0\nb;4,4\nc;23,9\n",
        'scan,t\n"a, b","0"\nb,"4,4"\nc,"23,9"\n',
        "# from the scanner\nvisit\tt\n1\t 0 \n2\t4.4\n3\t2.39E+01\n",
        "t_h,note\n0,a\n4.4,b\n23.9,c; d\n",
        "visit  time\n1  0\n2  4.4\n3  23.9\n",
    ],
)
def test_tables_as_people_save_them(text, encoding):
    assert times(text, encoding=encoding) == (0, 4.4, 23.9)


def test_a_column_by_name_or_number():
    assert times("a,B\n1,2\n3,4\n", "b") == times("1,2\n3,4\n", 2) == (2, 4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n3,4\n", "time_column"),
        ("0,0\n4,4\n23,9\n", "decimal comma or two columns"),
        ('t\n0\n"1,440"\n', "decimals or thousands"),
        ("scan,t\na,0\nb,4,4\n", "line 3 has more cells"),
        ("scan,t\na,0\nb,\nc,2\n", "line 3"),
        ("scan,t\na,\nb,1\nc,2\n", "line 2"),
        ("t\n0 h\n1\n2\n", "line 2"),
        ("scan,t\na,baseline\nb,1\nc,2\n", "line 2"),
        ("t\n2026-01-02\n", "dates"),
        ("visit,stamp\n1,08:00\n2,12:24\n", "time_column"),
        ("time_point,elapsed\n1,0\n2,4.4\n", "time_column"),
        ("time\tdose\n1\t0\t5\n2\t4.4\t6\n", "more cells than the header"),
        ("time\nNaN\n4.4\n", "line 2"),
        ("time\n0\n#N/A\n4.4\n", "line 3"),
        ("visit,time\n1,0\n2,4.4\nMean,2.2\n", "total"),
        ("time;x\n0;a\n1.440;b\n", "decimals or thousands"),
        ("", "empty"),
    ],
)
def test_ambiguity_is_named(text, message):
    with pytest.raises(InputError, match=message):
        times(text)


@given(st.text('01.,;\t" \nt-e', max_size=20))
def test_any_text_gives_times_or_a_clean_error(text):
    with suppress(InputError):
        assert len(times(text)) > 0


def converted(text, **options):
    Path("times.csv").write_text(text, encoding="utf-8")
    return read_times(Path("times.csv"), **options)


@pytest.mark.parametrize(
    "text",
    [
        "visit\ttime\n-\th\n1\t0\n2\t4.4\n3\t23.9\n",
        "time\n(h)\n0\n4.4\n23.9\n",
        'time\tnote\n0\t"moved,\nscanned again"\n4.4\t\n23.9\t\n',
        'note,"time\n(h)"\n"2, 3\n\n4",0\n,4.4\n,23.9\n',
        'time,note\n0,5" coil\n4.4,"\n23.9,"\n',
        "echo_time,elapsed_h\n2.3,0\n2.3,4.4\n2.3,23.9\n",
        "timepoint,dose,hours after injection\n1,5,0\n2,5,4.4\n3,5,23.9\n",
        "hours,date\n0,2026-01-06\n4.4,2026-01-06\n23.9,2026-01-07\n",
        "time,elapsed_min\n0,0\n4.4,264\n23.9,1434\n",
        "scan,x\na,0\nb,4.4\nc,23.9\n",
        "time,pH\n0,7.1\n4.4,7.2\n23.9,7.4\n",
        "time,note\n,-\n0,a\n4.4,b\n23.9,c\n",
        "0 h\n4.4 h\n23.9 h\n",
    ],
)
def test_units_rows_line_breaks_and_columns_without_a_rival(text):
    assert times(text) == (0, 4.4, 23.9)


@pytest.mark.parametrize(
    "text",
    [
        "scan,day,elapsed_h\na,0,0\nb,1,23.1\nc,2,48.9\n",
        "scan,echo time,x\na,2.3,0\nb,2.3,23.1\nc,2.3,48.9\n",
        "scan,repetition_time\na,2.3\nb,2.4\nc,2.5\n",
        "scan,recovery time,x\na,2,0\nb,1,23.1\nc,3,48.9\n",
        "scan,weight\na,70\nb,71\nc,72\n",
        "visit,when\n1,baseline\n2,evening\n3,next morning\n",
        "day,scanned\n0,2026-01-06 08:00\n1,2026-01-07 07:06\n2,2026-01-08 08:54\n",
    ],
)
def test_a_doubtful_column_is_asked_for(text):
    with pytest.raises(InputError, match=r"times\.csv.*time_column"):
        times(text)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (
            "session_id\tacq_time\tage\nses-1\t2020-01-06T08:00:00\t41\nses-2\t2020-01-06T12:30:00\t41\n"
            "ses-3\t2020-01-07T08:15:00.000000\t41\n",
            {},
        ),
        ("time\n2026-03-28T08:00+01:00\n2026-03-28T11:30:00Z\n2026-03-29T09:15:00+0200\n", {}),
        ("Datum;Uhrzeit\n06.01.2020;08:00\n06.01.2020;12:30\n07.01.2020;08:15\n", {}),
        ("id,when\n1,1/13/2020 8:00 AM\n2,1/13/2020 12:30 PM\n3,1/14/2020 8:15 AM\n", {}),
        ("id,when\n1,06/01/2020 8:00\n2,06/01/2020 12:30\n3,07/01/2020 8:15\n", {"date_order": "dmy"}),
        ("28-Feb-2020 23:00:00\n29-Feb-2020 03:30:00\n29-Feb-2020 23:15:00\n", {}),
        ("elapsed\n0:00:00\n4:30:00\n24:15:00\n", {}),
        ("Time (min)\n0\n270\n1455\n", {}),
        ("t\n0 s\n270 min\n24.25 h\n", {}),
        ("seconds\n-9000\n7200\n78300\n", {"origin": "first"}),
        ("seconds\n1800\n18000\n89100\n", {"origin": 1800}),
        ("seconds\n1800\n18000\n89100\n", {"origin": "30 min"}),
        ('seconds\n0\n"16,200"\n"87,300"\n', {"decimal_mark": "."}),
        (
            "run,sequence,h\n01,T1w,0\n01,T2w,1\n02,T1w,n/a\n01,t1w,4.5\n01,PD,24.25\n",
            {"rows": {"sequence": ["T1w", "PD"], "run": 1}},
        ),
    ],
)
def test_dates_units_origins_and_rows(text, options):
    assert converted(text, unit="h", **options) == (0, 4.5, 24.25)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("t\n06/01/2020\n07/01/2020\n", {}, "line 2.*date_order"),
        ("t\n2020-01-06\n2020-02-30\n", {}, "line 3: there is no date"),
        ("id,acq_time\na,n/a\nb,2020-01-06T08:00:00\n", {}, "line 2.*'n/a'.*rows"),
        ("t\n2020-01-06T08:00Z\n2020-01-06T09:00\n", {}, "line 3.*time zone"),
        ("t\n08:00\n12:30\n", {}, "hours and minutes, or minutes and seconds"),
        ("t\n23:00:00\n01:30:00\n", {}, "line 3.*midnight"),
        ("months\n0\n3\n", {}, "months differ in length"),
        ("t\n0\n3\n", {"origin": "2020-01-06"}, "time_origin"),
        ("kind,t\na,0\nb,3\n", {"rows": {"kind": "c"}}, r"no row has kind = 'c'.*\['a', 'b'\]"),
        ("kind,t\na,0\nb,3\n", {"rows": {"knd": "a"}}, "no column is named 'knd'"),
        ("t,t\n0,1\n2,3\n", {"column": "t"}, "both named"),
        ("t\n" + "1\n" * 10_000, {}, "past the limit"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_is_open_names_the_line_and_the_key(text, options, message):
    with pytest.raises(InputError, match=message):
        converted(text, unit="h", **options)


@given(
    st.lists(st.datetimes(datetime(1900, 1, 1), datetime(2100, 1, 1)), min_size=2, max_size=5),
    st.sampled_from(["%Y-%m-%dT%H:%M:%S.%f", "%Y/%m/%d %H:%M:%S.%f", "%d.%m.%Y %H:%M:%S.%f"]),
    st.sampled_from(",;\t"),
)
def test_any_dates_give_their_differences(moments, form, delimiter):
    text = f"id{delimiter}acq_time\n" + "".join(f"a{delimiter}{moment.strftime(form)}\n" for moment in moments)
    expected = [(moment - min(moments)).total_seconds() for moment in moments]
    assert converted(text, unit="s") == pytest.approx(expected, abs=1e-5)


@given(any_tables, any_options)
def test_any_table_gives_finite_times_or_a_clean_error(text, options):
    try:
        assert np.isfinite(converted(text, **options)).all()
    except InputError as error:
        assert "times.csv" in str(error)
