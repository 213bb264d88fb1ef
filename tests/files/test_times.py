from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from spcmon import times
from spcmon.errors import InputError
from spcmon.files.dates import read_dates
from tests.files.reading import moments, skips, values

BERLIN = ZoneInfo("Europe/Berlin")


def table(*cells, header="time"):
    return "\n".join([f"{header};x", *(f"{cell};{n}" for n, cell in enumerate(cells))])


@pytest.mark.parametrize(
    "cell",
    [
        "2026-03-14T15:04:05Z",
        "2026-03-14t15:04:05.000000000z",
        "2026-03-14 16:04:05+01",
        "2026-03-14 09:34:05 -0530",
        "2026-03-14 16:04:05 CET",
        "2026-03-14 15:04:05 +0000 UTC",
        "2026-03-14T16:04:05+01:00[Europe/Berlin]",
        "2026/3/14 15:04:05",
        "2026-03-14-15.04.05.000000",
        "2026-03-14_15-04-05",
        "2026年3月14日 15:04:05",
        "14.03.2026 15:04:05,000",
        "14.03.26, 15:04:05 Uhr",
        "14/03/2026  15:04:05",
        "3/14/2026 3:04:05 PM",
        "3/14/26 3:04:05\u202fp.m.",
        "14-MAR-26 03.04.05.000000 PM",
        "14MAR2026:15:04:05",
        "14. März 2026 15:04:05",
        "14 mars 2026 15:04:05",
        "March 14th, 2026 at 3:04:05 pm",
        "Sat, 14 Mar 2026 15:04:05 GMT",
        "Sat Mar 14 15:04:05 2026",
        "Sat Mar 14 2026 16:04:05 GMT+0100 (Central European Standard Time)",
        "15:04:05 14/03/2026",
        "20260314T150405",
        "20260314150405",
        "1773500645",
        "1773500645000",
        "1773500645000000",
        "1773500645000000000",
        "46095.62783564815",
        "46095,62784",
        "46095627835,6482",
    ],
)
def test_spellings(read, cell):
    assert moments(read(table(cell))[0]) == ["2026-03-14T15:04:05Z"]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Date;Time", "14.03.2026;15:04:05"),
        ("Uhrzeit;Datum", "15:04:05;14.03.2026"),
        ("Date;Duration;Time", "2026-03-14 00:00:00;00:10:00;3:04:05 PM"),
        ("date;time", "20260314;15:04:05"),
        ("date;time", "20260314;150405"),
        ("Date;Time", "46095;15:04:05"),
        ("Year;Month;Day;Hour;Minute;Second", "2026;3;14;15;4;5"),
        ("Date Time, GMT-05:00", "03/14/26 10:04:05 AM"),
        ("local;utc", "2026-03-14 16:04:05;2026-03-14 15:04:05"),
        ("date;timestamp", "2026-03-14;2026-03-14 15:04:05"),
    ],
)
def test_columns(read, header, cells):
    assert read(table(cells, header=header))[0] == {"x": [("2026-03-14T15:04:05Z", 0)]}


def test_milliseconds_in_their_own_column(read):
    series, _ = read(table("03/14/2026;15:04:05;250", header="Date;Time;Millitm"))
    assert series == {"x": [("2026-03-14T15:04:05.250000Z", 0)]}


@pytest.mark.parametrize(
    ("pattern", "order"),
    [("%Y-%m-%d %H:%M:%S.%f", "dmy"), ("%m/%d/%y %I:%M:%S.%f %p", "mdy"), ("%d %B %Y %H:%M:%S.%f", "dmy")],
)
def test_agrees_with_strftime(pattern, order):
    truth = np.random.default_rng(0).integers(0, 90 * times.YEAR, 3000)
    cells = [times.to_datetime(moment).strftime(pattern) for moment in truth]
    assert read_dates(cells, order)[0].tolist() == truth.tolist()


def test_midnight_as_24_and_dates_that_do_not_exist(read):
    cells = ["2026-02-28 23:00", "2026-02-28 24:00", "2026-02-29 01:00", "2026-03-01 25:00", "2026-03-02"]
    cells += ["2026-03-1\u0663", "2026-03-03"]
    series, report = read(table(*cells))
    assert moments(series)[:3] == ["2026-02-28T23:00:00Z", "2026-03-01T00:00:00Z", "2026-03-02T00:00:00Z"]
    assert skips(report) == {("not a time", None): [4, 5, 7]}


@pytest.mark.parametrize(
    ("header", "cells", "first", "why"),
    [
        ("time", ["03/04/2026"] * 30 + ["13/04/2026"], "2026-04-03", "line 32"),
        ("time", ["03/04/2026"] * 30 + ["03/14/2026"], "2026-03-04", "line 32"),
        ("time", ["03/04/26 23:40", "03/04/26 23:50", "04/04/26 00:00"], "2026-04-03", "midnight"),
        ("time", ["03/05/2026 00:00", "03/04/2026 23:50", "03/04/2026 23:40"], "2026-03-05", "midnight"),
        ("time", ["26/03/14 23:40", "26/03/14 23:50", "26/03/15 00:00"], "2026-03-14", "a year"),
        ("time;epoch", ["03/04/2026 12:00;1772625600"], "2026-03-04", "'epoch'"),
        ("Date (MM/DD/YYYY)", ["03/04/2026"], "2026-03-04", "header"),
        ("time", ["03.04.2026"], "2026-04-03", "dots"),
        ("time", ["04/04/2026"], "2026-04-04", "the same"),
    ],
)
def test_evidence_settles_day_and_month(read, small_batches, header, cells, first, why):
    series, report = read(table(*cells, header=header))
    assert moments(series)[0].startswith(first)
    assert why in report.decisions["dates"]


@pytest.mark.parametrize(
    "cells",
    [
        ["03/04/2026 08:00", "03/04/2026 09:00"],
        ["03/04/2026", "04/04/2026", "05/04/2026"],
        ["03/04/26 08:00", "03/04/26 09:00", "04/04/26 08:00"],
    ],
)
def test_without_evidence_it_asks(read, cells):
    with pytest.raises(InputError, match=f"line 2: '{cells[0]}'.*--date-order"):
        read(table(*cells))
    assert moments(read(table(*cells), date_order="dmy")[0])[0].startswith("2026-04-03")
    assert moments(read(table(*cells), date_order="mdy")[0])[0].startswith("2026-03-04")


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["13/04/2026", "04/14/2026"], {}, "both ways.*line 2.*line 3"),
        (["2026-11-03", "2026-12-03", "13/03/2026", "14/03/2026"], {}, "line 2.*swapped"),
        ([f"{day}/03/2026" for day in range(1, 16)], {"date_order": "mdy"}, "'13/03/2026' on line 14"),
        (["2026-03-14 08:00"] * 30 + ["half past eight"] * 20, {}, "20 of 50 rows"),
        (["1.7735E+12"] * 3, {}, "lost its last digits"),
        (["2026-03-14 08:00 CST"], {}, "CST.*--timezone"),
        (["2026-03-14 08:00"], {"time": "x"}, "'x' does not hold dates"),
        (["2026-03-14 08:00"], {"time": "tmie"}, "Did you mean 'time'"),
    ],
)
def test_refuses_times_it_would_misread(read, cells, options, message):
    with pytest.raises(InputError, match=message):
        read(table(*cells), **options)


@pytest.mark.parametrize("header", ["Cycle time", "Time [s]", "counter"])
def test_a_number_is_not_a_time_just_by_its_size(read, header):
    assert values(read(table(46095, 46096, header=header))[0])[header] == [46095, 46096]


def test_a_future_date_is_kept_and_pointed_out(read):
    series, report = read(table("2020-03-14", "2199-03-14", "2020-03-15"))
    assert len(series["x"]) == 3
    assert "Line 3 is dated in the future" in report.warnings[0]


@pytest.mark.parametrize("minutes", [5, 60])
@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("layout", ["wide", "interleaved", "one tag after another"])
@pytest.mark.parametrize(
    "night", [datetime(2025, 3, 29, 18, tzinfo=UTC), datetime(2025, 10, 25, 18, tzinfo=UTC)]
)
def test_local_times_survive_the_clock_changes(read, small_batches, night, layout, direction, minutes):
    truth = [night + timedelta(minutes=step) for step in range(0, 14 * 60, minutes)][::direction]
    local = [(f"{moment.astimezone(BERLIN):%d.%m.%Y %H:%M}", n) for n, moment in enumerate(truth)]
    rows = {
        "wide": ["time;a;b", *(f"{time};{n};{n}" for time, n in local)],
        "interleaved": ["time;tag;value", *(f"{time};{tag};{n}" for time, n in local for tag in "ab")],
        "one tag after another": [
            "time;tag;value",
            *(f"{time};{tag};{n}" for tag in "ab" for time, n in local),
        ],
    }
    expected = [(times.iso(moment), n) for n, moment in enumerate(truth)]
    assert read("\n".join(rows[layout]), timezone=BERLIN)[0] == {"a": expected, "b": expected}


def test_a_missing_first_pass_does_not_move_the_second(read):
    content = "time;x\n2025-10-26 01:00;1\n2025-10-26 02:00;Bad\n2025-10-26 02:00;3\n2025-10-26 03:00;4\n"
    assert read(content, timezone=BERLIN)[0]["x"][1] == ("2025-10-26T01:00:00Z", 3)


@pytest.mark.parametrize(
    ("header", "cell"), [("time", "2026-03-14 15:00Z"), ("Time (UTC)", "2026-03-14 15:00")]
)
def test_the_zone_option_leaves_utc_alone(read, header, cell):
    assert moments(read(table(cell, header=header), timezone=BERLIN)[0]) == ["2026-03-14T15:00:00Z"]
