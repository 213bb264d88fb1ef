import zipfile
from datetime import date, datetime, time

import openpyxl
import pytest
from openpyxl.utils.datetime import MAC_EPOCH

from spcmon.errors import InputError
from spcmon.files import workbook
from tests.files.reading import read_path, skips, values

TABLE = [["time", "x"], *([datetime(2026, 3, 4, hour), 1.234 + hour] for hour in range(4))]
READINGS = {"x": [(f"2026-03-04T0{hour}:00:00Z", 1.234 + hour) for hour in range(4)]}


@pytest.fixture
def save(tmp_path):
    def save(epoch=None, **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        book.epoch = epoch or book.epoch
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(path := tmp_path / "book.xlsx")
        return path

    return save


@pytest.mark.parametrize("epoch", [None, MAC_EPOCH])
def test_native_dates_in_both_systems(save, epoch):
    assert read_path(save(epoch, data=TABLE))[0] == READINGS


def test_date_and_time_apart_under_a_title(save):
    rows = [[None, date(2026, 3, 4), time(hour), 1.234 + hour] for hour in range(4)]
    rows[1] += [None, "see\nlog"]
    assert read_path(save(data=[["Report"], [], [None, "Date", "Time", "x"], *rows]))[0] == READINGS


def test_typed_decimal_commas_do_not_change_true_numbers(save):
    series, report = read_path(save(data=[["x"], [1.234], ["2,5"], ["#DIV/0!"], [1e-7], [1e30]]))
    assert values(series) == {"x": [1.234, 2.5, 1e-7, 1e30]}
    assert skips(report) == {("not a number", "x"): [4]}


def test_takes_the_first_sheet_with_readings_and_names_the_others(save):
    other = [["time", "y"], *TABLE[1:]]
    path = save(notes=[["Exported", date(2026, 3, 5)]], March=TABLE, April=other)
    series, report = read_path(path)
    assert series == READINGS
    assert "For 'April', give --sheet" in report.warnings[0]
    assert list(read_path(path, sheet="april")[0]) == ["y"]
    with pytest.raises(InputError, match="Did you mean 'April'"):
        read_path(path, sheet="Avril")


def rewritten(path, change):
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(copy := path.with_name("copy.xlsx"), "w") as target:
        for name in source.namelist():
            target.writestr(name, change(source.read(name)) if "sheet1" in name else source.read(name))
    return copy


def test_a_wrong_declared_range_loses_no_rows(save):
    assert read_path(rewritten(save(data=TABLE), lambda xml: xml.replace(b"A1:B5", b"A1:B2")))[0] == READINGS


def test_a_damaged_sheet_is_bad_input(save):
    with pytest.raises(InputError, match="not an xlsx workbook that can be read"):
        read_path(rewritten(save(data=TABLE), lambda xml: xml[:-200]))


@pytest.mark.parametrize("limit", ["MAX_WORKBOOK", "MAX_WORKBOOK_TABLES"])
def test_a_workbook_that_unpacks_too_large_is_refused(save, monkeypatch, limit):
    monkeypatch.setattr(workbook, limit, 1000)
    with pytest.raises(InputError, match="over the limit"):
        read_path(save(data=TABLE))
