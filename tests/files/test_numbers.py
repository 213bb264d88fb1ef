import pytest

from spcmon.errors import InputError
from tests.files.reading import skips, values


def table(*cells, separator=";", beside="7"):
    rows = (f'2026-03-14 08:{n:02}{separator}"{cell}"{separator}{beside}' for n, cell in enumerate(cells))
    return "\n".join([separator.join(["time", "x", "y"]), *rows])


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234.5", "2,000", "12"], [1234.5, 2000, 12]),
        (["1.234,5", "2.000", "12"], [1234.5, 2000, 12]),
        (["1.234.567", "2.000"], [1234567, 2000]),
        (["1\xa0234,5", "2 000", "1'234,5"], [1234.5, 2000, 1234.5]),
        (["1,23,456.5"], [123456.5]),
        (["1,234", "0,987"], [1.234, 0.987]),
        (["1,234", "1,2"], [1.234, 1.2]),
        (["1.234", "2.345"], [1.234, 2.345]),
        (["1,5E+03", "-2e-1"], [1500, -0.2]),
        (["12.5", "13,5", "1.5"], [12.5, 13.5, 1.5]),
        (["\u22121.5", "2.5-", "+.5", "\uff11\uff12"], [-1.5, -2.5, 0.5, 12]),
        (["'1.5", '=""2.5""'], [1.5, 2.5]),
        (["45%", "46.5 %"], [45, 46.5]),
    ],
)
def test_spellings(read, cells, expected):
    assert values(read(table(*cells))[0])["x"] == expected


@pytest.mark.parametrize(
    "cells", [["1,234", "2,345"], ["987", "1,234"], ["987", "1.234"], ["1.25", "1,234", "1.5"]]
)
def test_a_mark_that_could_be_either_stops_the_reading(read, cells):
    with pytest.raises(InputError, match=r"line [23], column 'x'.*'1[.,]234'.*--decimal"):
        read(table(*cells))


@pytest.mark.parametrize(("mark", "expected"), [("point", 1234), ("comma", 1.234)])
def test_the_option_settles_it(read, mark, expected):
    assert values(read(table("1,234"), decimal=mark)[0])["x"] == [expected]


@pytest.mark.parametrize(("beside", "expected"), [("7.5", 1234), ("7,5", 1.234)])
def test_another_column_settles_it(read, beside, expected):
    assert values(read(table("1,234", beside=beside))[0])["x"] == [expected]


def test_the_last_line_settles_the_first(read, small_batches):
    assert values(read(table(*["1.234"] * 50, "1.234,5"))[0])["x"] == [1234] * 50 + [1234.5]


def test_a_doubt_in_a_column_that_is_not_read_stops_nothing(read):
    assert values(read(table("1,234"), values=("y",))[0]) == {"y": [7]}


def test_a_single_column_of_decimal_commas(read):
    assert values(read("weight\n12,5\n13,25\n14\n")[0]) == {"weight": [12.5, 13.25, 14]}


def test_a_cell_with_another_prefix_is_converted(read):
    series, report = read(table("1.5 kg", "1.6 kg", "1.7 kg", "1700 mg", "2 bar"))
    assert values(series)["x"] == [1.5, 1.6, 1.7, pytest.approx(0.0017)]
    assert skips(report) == {("not a number", "x"): [6]}


def test_likely_sentinels_are_kept_and_pointed_out(read):
    series, report = read(table("20.5", "-9999", "21", "3.4E+38", beside="888.8"))
    assert values(series)["x"] == [20.5, -9999, 21, 3.4e38]
    for advice in ("--sentinel=-9999", "--valid-range", "--sentinel=888.8"):
        assert sum(advice in warning for warning in report.warnings) == 1


def test_a_round_number_among_its_like_is_no_sentinel(read):
    assert read(table("998", "999", "1003"))[1].warnings == []


def test_sentinels_and_a_valid_range_leave_readings_out(read):
    content = table("20.5", "-9999", "21", "3.4E+38")
    series, report = read(content, sentinels=(-9999,), valid_range=(0, 21))
    assert values(series)["x"] == [20.5, 21]
    assert skips(report) == {("a sentinel", "x"): [3], ("outside the valid range", "x"): [5]}
    assert report.warnings == []
