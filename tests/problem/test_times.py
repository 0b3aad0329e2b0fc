from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ptsolve import InputError
from ptsolve.readers.times import read_times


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
