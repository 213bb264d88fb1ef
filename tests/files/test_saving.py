"""However a table was saved, it gives the readings of the clean one."""

import os
import threading

import pytest

from spcmon.errors import InputError
from spcmon.files.options import MAX_COLUMNS, MAX_LINE
from tests.files.reading import read_path, skips, values

HEADER = "time,Größe,flow\n"
BODY = "2026-03-14 08:00,1.5,2000.25\n2026-03-14 08:01,-2.25,2100.5\n2026-03-14 08:02,3,999.5\n"
CLEAN = HEADER + BODY
TIMES = [f"2026-03-14T08:0{minute}:00Z" for minute in range(3)]
READINGS = {
    "Größe": list(zip(TIMES, [1.5, -2.25, 3], strict=True)),
    "flow": list(zip(TIMES, [2000.25, 2100.5, 999.5], strict=True)),
}


def each_cell(change, separator=","):
    return "".join(separator.join(map(change, line.split(","))) + "\n" for line in CLEAN.splitlines())


SAVED = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "two encodings": "time,Grö".encode() + "ße,flow\n".encode("cp1252") + BODY.encode(),
    "decomposed accents": CLEAN.replace("ö", "o\u0308"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "padded with nul": CLEAN + "\0" * 50 + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "aligned": CLEAN.replace(" ", "T").replace(",", "    "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": each_cell(lambda cell: f'"{cell.replace(".", ",")}"'),
    "quotes after blanks": each_cell(lambda cell: f'"{cell}"', ", "),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "trailing separators": CLEAN.replace("\n", ",\n") + ",,,\n,,,\n",
    "offset": ",,,\n" + "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "numbered rows": "".join(f"{n - 1 if n else ''},{line}\n" for n, line in enumerate(CLEAN.splitlines())),
    "reversed": "".join(",".join(line.split(",")[::-1]) + "\n" for line in CLEAN.splitlines()),
    "blank lines": CLEAN.replace("\n", "\n\n  \n"),
    "title": "Kiln 2, north side; report\n\n" + CLEAN,
    "export details": "Site,North\nExported,2026-03-15 10:00\nSerial,4711\nInterval,60,s\n\n" + CLEAN,
    "details that look like a reading": "2026-03-15 10:00,4711\n\n" + CLEAN,
    "many details": "".join(f"Setting {n},{n}\n" for n in range(60)) + CLEAN,
    "comments": "# logger 7\n# " + CLEAN,
    "group names": "When,Kiln,Mill\n" + CLEAN,
    "units": HEADER + "UTC,mm,l/h\n" + BODY,
    "units set apart": HEADER + "\nTS,mm,l/h\n,Avg,Max\n" + BODY,
    "unknown units": HEADER + ",furlongs,firkins\n" + BODY,
    "descriptions": HEADER + ",Size of the part,Cooling water\n" + BODY,
    "limits under the header": HEADER + "Low,0,900\nHigh,5,2500\n" + BODY,
    "totals": CLEAN + "Total,2.25,5100.25\n",
    "joined exports": CLEAN.replace("2026-03-14 08:02", "\ufeff" + HEADER + "2026-03-14 08:02"),
    "pages": "Page 1\n" + CLEAN.replace("2026-03-14 08:02", "Page 2\n" + HEADER + "2026-03-14 08:02"),
    "remarks": CLEAN.replace("flow", "flow,note").replace("2100.5", '2100.5,"valve 2,\nopened"'),
}


@pytest.mark.parametrize("way", SAVED)
def test_gives_the_clean_readings(read, way):
    assert read(SAVED[way])[0] == READINGS


def test_a_pipe_is_read_like_a_file(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=(CLEAN.encode(),), daemon=True).start()
    assert read_path(pipe)[0] == READINGS


def test_another_code_page_must_be_named(read):
    content = CLEAN.replace("Größe", "Давление").encode("cp1251")
    with pytest.raises(InputError, match="--encoding"):
        read(content)
    assert "Давление" in read(content, encoding="cp1251")[0]


def test_units_come_from_a_row_the_name_or_the_cells(read):
    series, report = read(
        "time,a [ °C],b,c,d (left)\n,,bar,,\n2026-03-14,1,2,3 kg,4\n2026-03-15,1,2,5 kg,4\n"
    )
    assert report.units == {"a [ °C]": "°C", "b": "bar", "c": "kg"}
    assert values(series)["c"] == [3, 5]


def test_skipped_cells_are_listed_by_line(read, small_batches):
    rows = [f"2026-03-14 08:{minute:02},{minute}," for minute in range(30)]
    rows[2] += '"two\nlines"'
    for minute, cell in {9: "Bad", 10: "", 11: "NaN", 12: "inf", 13: "1e999", 14: "1_0", 20: "~5"}.items():
        rows[minute] = f"2026-03-14 08:{minute:02},{cell},"
    rows[25], rows[26] = "soon,25,", "2026-03-14 08:26,2,6,x"
    series, report = read("\n".join(["time,level,note", *rows, "2026-03-14 08:30,3"]))
    assert skips(report) == {
        ("not a number", "level"): [12, 14, 15, 16, 17, 23],
        ("empty", "level"): [13],
        ("not a time", None): [28],
        ("more cells than the header", None): [29],
        ("cut short at the end of the file", None): [33],
    }
    assert values(series)["level"] == [*range(9), *range(15, 20), *range(21, 25), 27, 28, 29]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no readings"),
        (HEADER, "no readings"),
        ("time,state\n2026-03-14,on\n", "no column holds numbers"),
        (HEADER + BODY.replace(".", ","), "line 2 .* more cells than the header"),
        (CLEAN.replace("-2.25", '"-2.25'), "quotation mark on line 3"),
        (CLEAN + "time,pressure,speed\n" + BODY, "another table starts on line 5"),
        (CLEAN + "time,flow,Größe\n" + BODY, "another table starts on line 5"),
        ("Kiln 1\n" + CLEAN + "\nKiln 2\n" + CLEAN, "another table starts on line 7"),
        (CLEAN + "x" * (MAX_LINE + 1), "line 5 is longer than the limit"),
        ("1," * MAX_COLUMNS + "1\n", "over the limit of 5,000"),
        (CLEAN.encode("utf-16")[:-1], "not valid utf-16"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "Save it as plain xlsx"),
        (b"PK\x03\x04 and nothing more", "not an xlsx workbook"),
        (bytes(range(256)) * 4, "neither text nor"),
        ("<html><table><tr><td>1</td></tr>", "HTML"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_refuses_with_the_cause(read, content, message):
    with pytest.raises(InputError, match=f"export.csv: .*{message}"):
        read(content)


def test_a_missing_file_and_a_folder_are_bad_input(tmp_path):
    for path in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(InputError, match="cannot be opened"):
            read_path(path)
