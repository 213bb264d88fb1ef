"""Simulated exports that a careless reader would get wrong without a word."""

import numpy as np
import pytest

from spcmon import censoring, times
from spcmon.errors import InputError
from spcmon.files import Options, open_export
from spcmon.monitoring.state import EARLIEST
from spcmon.stats.fault_codes import far_repeats
from tests.files.reading import moments, skips, values


def dated(header, rows):
    start = times.parse_moment("2026-03-14")
    return (
        header + "\n" + "".join(f"{times.iso(start + n * times.HOUR)},{row}\n" for n, row in enumerate(rows))
    )


@pytest.mark.parametrize("tag", ["", "Zinc,"])
@pytest.mark.parametrize("unit", ["ug/l", "µg/L", "UG/L"])
def test_a_change_of_prefix_is_converted(read, small_batches, tag, unit):
    rows = [f"{tag}0.5,mg/l"] * 9 + [f"{tag}400,{unit}", f"{tag}<100,{unit}"]
    series, report = read(dated(f"time,{'parameter,' * bool(tag)}result,unit", rows))
    assert next(iter(values(series).values())) == pytest.approx([0.5] * 9 + [0.4, 0.05])
    assert "from line 11 on, were converted to 'mg/l'" in report.warnings[0]


def test_another_change_of_unit_stops_only_those_who_ask_for_the_series(read):
    text = dated("time,tag,value,unit", ["T,20,°C", "P,1,bar", "T,68,°F", "P,2,bar"])
    with pytest.raises(InputError, match=r"line 4 .* from '°C' to '°F'"):
        read(text)
    assert values(read(text, values=("P",))[0]) == {"P": [1, 2]}
    assert set(read(text, tag=("tag", "unit"))[0]) == {"T/°C", "T/°F", "P/bar"}


def test_places_are_kept_apart_though_their_times_do_not_overlap_but_lots_are_not(read):
    rows = ["pH,east,7.5"] * 2500 + ["pH,west,7.5"] * 300
    assert set(read(dated("time,parameter,location,value", rows))[0]) == {"east/pH", "west/pH"}
    assert set(read(dated("time,parameter,lot,value", rows))[0]) == {"pH"}
    assert set(read(dated("time,parameter,site,value", [*rows[:9], "pH,East.,7.5"]))[0]) == {"pH"}


@pytest.mark.parametrize("parts", [1, 8])
def test_the_characteristics_of_a_part_are_not_pooled(tmp_path, parts):
    rows = (
        f"{part}\t{name}\t{size}.01\t{size}\n"
        for part in range(parts)
        for name, size in [("bore", 8), ("pin", 9)]
    )
    (path := tmp_path / "chr.txt").write_text("partnb\tid\tactual\tnominal\n" + "".join(rows))
    with (
        open_export(path, Options(values=("actual",))) as export,
        pytest.raises(InputError, match="'bore/actual'"),
    ):
        export.whole(["actual"])


@pytest.mark.parametrize(("heading", "cell"), [("Time", "18.05.00"), ("Zeit", "18.05"), ("At", "18-05-00")])
def test_a_time_of_day_without_colons_is_used(read, heading, cell):
    rows = "".join(f"{day}/03/2026;{cell.replace('05', '45')};1,5\n" for day in (14, 15))
    assert moments(read(f"Date;{heading};x\n{rows}")[0])[0] == "2026-03-14T18:45:00Z"


def test_a_time_of_day_that_cannot_be_read_is_pointed_out(read):
    assert "'Time' may hold the time of day" in read("Date,Time,x\n2026-03-14,noon,1\n")[1].warnings[0]


@pytest.mark.parametrize("cell", ["21 01 2018 23:20", "2018 01 21 23:20"])
def test_dates_parted_by_blanks(read, cell):
    assert moments(read(f"time,x\n{cell},1\n")[0]) == ["2018-01-21T23:20:00Z"]


def test_an_unlisted_fault_code_is_counted_across_batches(read, small_batches):
    _, report = read(dated("time,x", [-200 if n % 10 == 3 else n for n in range(100)]))
    assert "10 readings of exactly -200, from line 5 on" in report.warnings[0]


def test_rounded_samples_hardly_ever_seem_to_hold_fault_codes():
    rng = np.random.default_rng(0)
    draws = (rng.normal, rng.lognormal, rng.exponential, rng.laplace)
    samples = [
        draw(size=size).round(places) for draw in draws for size in (30, 2000) for places in (0, 1) * 20
    ]
    assert not any(len(far_repeats(*np.unique(sample, return_counts=True))) for sample in samples)


def test_censored_readings_are_counted_and_lie_beyond_their_limits(read):
    series, report = read(dated("time,x", ["<0.05", "ND<0.05", "> 200", "≤-40", "7.5", "ND"]))
    assert values(series) == {"x": [0.025, 0.025, 202, -40.4, 7.5]}
    assert report.censored == {"x": 4}
    assert censoring.RULE in report.warnings[0]
    assert list(skips(report).values()) == [[7]]


def test_a_qualifier_in_its_own_column(read):
    series, _ = read(dated("time,depth,qualifier,result", ["1,<,0.5", "2,,0.75", "3,>,100"]))
    assert values(series) == {"depth": [1, 2, 3], "result": [0.25, 0.75, 101]}


@pytest.mark.parametrize(
    "stated", ["Time Zone,120", "Time zone: UTC+02:00", "# timezone = Europe/Athens", "Time zone,CEST"]
)
def test_a_zone_and_a_unit_above_the_header(read, stated):
    series, report = read(f"{stated}\nUnit: mm\n\ntime,x\n2026-03-14 08:00,1.5\n2026-03-14 09:00,1.6\n")
    assert (moments(series)[0], report.units) == ("2026-03-14T06:00:00Z", {"x": "mm"})


def test_a_stated_zone_that_is_unclear_needs_the_option(read):
    with pytest.raises(InputError, match=r"'plant time'.*--timezone"):
        read("Time zone: plant time\ntime,x\n2026-03-14 08:00,1.5\n")


def test_shot_numbers_stand_in_for_times(tmp_path):
    (path := tmp_path / "shots.csv").write_text("Shot no;Cushion\n45001;7.5\n45003;7.6\n")
    for options in (Options(numbered=True), Options(time="Shot no")):
        with open_export(path, options) as export:
            (chunk,) = export.chunks()
        assert list(map(times.in_words, chunk.times)) == ["no. 45001", "no. 45003"]
    assert times.as_number(times.parse_moment("1920-01-01")) is None
    assert chunk.times.min() > EARLIEST + times.DAY  # or no monitor would read them
