"""Hypothesis strategies for tables made of the cells that real ones hold, in any arrangement."""

from hypothesis import strategies as st

HEADINGS = ["time", "t (h)", "day", "date", "elapsed_min", "echo_time", "visit", "T1", "T2", "h", "°C", "-", ""]
KINDS = [
    ["0", "1", "4.4", "-2", "1,5", "1,234", "1e308", "-1e308", "", "n/a"],
    [
        "2020-01-06T08:00:00",
        "2020-01-07 09:30",
        "2020-02-30",
        "6/1/20",
        "13.01.2020",
        "0001-01-01T00:00+01",
        "1 May 2020",
    ],
    ["08:00", "12:30:15", "99:59:60.5", "1:00 pm"],
    ["4 h", "30 min", "2 months", "1e308 years"],
    ['"a\nb"', '"', "total", "# note", "a"],
]


@st.composite
def _tables(draw):
    columns = draw(
        st.lists(st.sampled_from([KINDS[0], *KINDS, [cell for kind in KINDS for cell in kind]]), min_size=1, max_size=3)
    )
    headings = st.tuples(*(st.sampled_from(HEADINGS) for _ in columns))
    cells = st.tuples(*map(st.sampled_from, columns))
    rows = draw(st.lists(headings, max_size=2)) + draw(st.lists(cells, max_size=4))
    return "\n".join(map(draw(st.sampled_from(",;\t ")).join, rows))


any_tables = _tables()
any_options = st.fixed_dictionaries(
    {},
    optional={
        "column": st.sampled_from([1, 2, "time"]),
        "unit": st.sampled_from(["h", "µs"]),
        "origin": st.sampled_from(["first", 1.5, "2020-01-06", "08:00", "2 h"]),
        "rows": st.just({"visit": 1}),
        "date_order": st.sampled_from(["dmy", "mdy", "ymd"]),
        "decimal_mark": st.sampled_from(".,"),
    },
)
