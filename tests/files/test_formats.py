"""Simulated files in the formats of loggers, measuring machines and archives."""

import gzip
import io
import zipfile
from datetime import UTC, datetime

import pytest

from spcmon.errors import InputError
from spcmon.files import containers
from tests.files.reading import moments, read_path, skips, values

TABLE = "time,x\n2026-03-14 08:00,0.1\n2026-03-14 08:01,2\n"
READINGS = {"x": [("2026-03-14T08:00:00Z", 0.1), ("2026-03-14T08:01:00Z", 2)]}


def zipped(files):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return packed.getvalue()


def test_archives(read):
    assert read(gzip.compress(TABLE.encode()))[0] == READINGS
    assert read(zipped({"a.csv": TABLE, "__MACOSX/._a.csv": "x"}))[0] == READINGS
    two = zipped({"a.csv": "x\n1\n", "b.csv": TABLE})
    assert read(two, sheet="b.csv")[0] == READINGS
    with pytest.raises(InputError, match=r"'a.csv', 'b.csv' with --sheet"):
        read(two)
    with pytest.raises(InputError, match="cut short"):
        read(gzip.compress(TABLE.encode())[:-12])


def test_what_unpacks_is_limited(read, monkeypatch):
    monkeypatch.setattr(containers, "MAX_UNPACKED", 20)
    for packed in (gzip.compress(TABLE.encode()), zipped({"a.csv": TABLE})):
        with pytest.raises(InputError, match="unpacks to more than the limit"):
            read(packed)


def test_parquet(tmp_path):
    pa, pq = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    stamps = pa.array(
        [datetime(2026, 3, 14, 8, n, tzinfo=UTC) for n in (0, 1)], pa.timestamp("ns", "Asia/Tokyo")
    )
    pq.write_table(pa.table({"time": stamps, "x": pa.array([0.1, 2], pa.float32())}), tmp_path / "a")
    assert read_path(tmp_path / "a")[0] == READINGS


def test_ods(read):
    cell = '<table:table-cell office:value-type="{0}" office:{1}="{2}"/>'.format
    rows = [cell("string", "string-value", "time") + cell("string", "string-value", "x")]
    rows += [cell("date", "date-value", time[:-1]) + cell("float", "value", x) for time, x in READINGS["x"]]
    table = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    files = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest:manifest/>",
        "content.xml": f'<office:spreadsheet><table:table table:name="A">{table}</table:table></office:spreadsheet>',
    }
    assert read(zipped(files))[0] == READINGS


def test_a_table_of_settings_is_not_the_header(read):
    settings = "CH,Signal name,Input,Range,Span\nCH1,oven,TEMP,TC_K,70.0\nData\n"
    rows = "1,2026-03-14 08:00:00,0,+20.5\n2,2026-03-14 08:00:00,500,+20.6\n"
    series, report = read(f"{settings}Number,Date&Time,ms,CH1\nNO.,Time,ms,degC\n{rows}")
    assert (series["CH1"][1], report.units["CH1"]) == (("2026-03-14T08:00:00.500000Z", 20.6), "degC")


def test_the_header_row_can_be_given(read):
    text = "when,oven\ntime,x\n2026-03-14 08:00,0.1\n"
    assert [list(read(text, header_row=row)[0]) for row in (1, 2, 0)] == [["oven"], ["x"], ["column 2"]]
    with pytest.raises(InputError, match="--header-row"):
        read(text, header_row=9)


def test_elapsed_time_counts_from_the_stated_start(read):
    series, _ = read("Start time: 2026-03-14 08:00:00\n\nTime (min),x\n0,0.1\n1,2\n")
    assert series == READINGS


def lvm(columns, *segments):
    text = f"LabVIEW Measurement\t\nX_Columns\t{columns}\nDate\t2026/03/14\nTime\t07:00:00\n***End_of_Header***\n"
    for start, rows in segments:
        text += (
            f"\t\nChannels\t1\nSamples\t2\nDate\t2026/03/14\nTime\t{start},25\nY_Unit_Label\tbar\nX0\t0,0E+0\n"
            f"Delta_X\t2,000\n***End_of_Header***\nX_Value\tp\tComment\n{rows}"
        )
    return text


@pytest.mark.parametrize(
    ("columns", "first", "second"),
    [
        ("No", "\t1,500\n\t2,500\n", "\t3,500\n"),
        ("One", "0\t1,500\n2\t2,500\n", "0\t3,500\n"),
        ("One", "0\t1,500\n2\t2,500\n", "60\t3,500\n"),
    ],
)
def test_labview_segments(read, columns, first, second):
    series, report = read(lvm(columns, ("08:00:00", first), ("08:01:00", second)))
    assert [moment[14:22] for moment in moments(series)] == ["00:00.25", "00:02.25", "01:00.25"]
    assert (values(series), report.units) == ({"p": [1.5, 2.5, 3.5]}, {"p": "bar"})


DESCRIPTION = (
    "K0100 2\nK1001 shaft\nK2142/0 mm\nK2002/1 Bore\nK2101/1 8\nK2112/1 -0.1\nK2113/1 0.2\n"
    "K2002/2 Runout\nK2110/2 0\nK2120/2 2\nK2111/2 0,05\n"
)
IN_LINES = "8.012|0|14.03.2026/08:00:00^0.02|0\n8,013|0|14.03.2026/09:00:00^0|255\n"
IN_FIELDS = (
    "K0001/1 8.012\nK0001/2 0.02\nK0004/0 14.03.2026/08:00:00\n"
    "K0001 8.013^0\nK0002/2 255\nK0004/1 14.03.2026/09:00:00\n"
)


@pytest.mark.parametrize("readings", [IN_LINES, IN_FIELDS])
def test_q_das(read, tmp_path, readings):
    readings = readings.replace("|", "\x14").replace("^", "\x0f")
    series, report = read(DESCRIPTION + readings)
    assert series == {
        "Bore": [("2026-03-14T08:00:00Z", 8.012), ("2026-03-14T09:00:00Z", 8.013)],
        "Runout": [("2026-03-14T08:00:00Z", 0.02)],
    }
    assert report.specs == {"Bore": (7.9, 8.2), "Runout": (None, 0.05)}
    assert report.units == {"Bore": "mm", "Runout": "mm"}
    assert list(skips(report)) == [("marked as empty", "Runout")]
    (tmp_path / "a.dfx").write_text(readings)
    with pytest.raises(InputError, match=r"Put a\.dfd beside it"):
        read_path(tmp_path / "a.dfx")
    (tmp_path / "a.dfd").write_text(DESCRIPTION)
    assert read_path(tmp_path / "a.dfx")[0] == series


def test_q_das_without_times_goes_by_its_own_lines(read):
    assert read(DESCRIPTION + "8.1\x0f0.01\n8.2\x0f0.02\n")[0]["Bore"] == [(12, 8.1), (13, 8.2)]
