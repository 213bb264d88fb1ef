import pytest

from spcmon.errors import InputError
from spcmon.files import rows
from tests.files.reading import skips, values

T0, T1, T2, T3 = (f"2026-03-14T08:0{minute}:00Z" for minute in range(4))
BOTH = {"a": [(T0, 1), (T1, 2)], "b": [(T2, 3), (T3, 4)]}


def tall(header, row):
    lines = (row.format(tag=tag, time=time, value=value) for tag in BOTH for time, value in BOTH[tag])
    return "\n".join([header, *lines])


@pytest.mark.parametrize(
    "content",
    [
        tall("timestamp,tag,value", "{time},{tag},{value}"),
        tall("DateTime,TagName,Value,vValue,Quality,OPCQuality", "{time},{tag},{value},{value},0,192"),
        tall("id,Name,Reading,Unit,Time,Comment", "{value}0,{tag},{value},bar,{time},fine"),
        tall("Zeit;Messstelle;Wert", "{time};{tag};{value},0"),
        tall("sensor,ts,temperature", " {tag} ,{time},{value}"),
        tall("TagIndex,TagName,DateAndTime,Val", "7{value},{tag},{time},{value}"),
        tall(
            "#datatype,string,dateTime,double,string\n,result,_time,_value,_field", ",,{time},{value},{tag}"
        ),
        f"Time,a,,Time,b\n{T0},1,,{T2},3\n{T1},2,,{T3},4\n",
        f"a time,a,b time,b\n{T0},1,{T2},3\n{T1},2,{T3},4\n",
        f",a,,b\n{T0},1,{T2},3\n{T1},2,{T3},4\n",
        f"a,,b,\n{T0},1,{T2},3\n{T1},2,{T3},4\n",
        f"a,Time,b,Time\n1,{T0},3,{T2}\n2,{T1},4,{T3}\n",
        f"Time,a,b\n{T0},1,\n{T1},2\n{T2},,3\n{T3},,4\n",
    ],
)
def test_layouts_give_the_same_series(read, content):
    assert read(content)[0] == BOTH


@pytest.mark.parametrize(
    ("content", "names"),
    [
        (f"Kiln,,,Mill,\nTime,Value,,Time,Value\n{T0},1,,{T2},3\n", ["Kiln Value", "Mill Value"]),
        (f",Kiln,,Mill,\nTime,T,p,T,p\n{T0},1,2,3,4\n", ["Kiln T", "Kiln p", "Mill T", "Mill p"]),
        (f"Time,Kiln,,Mill,\n,T,p,T,p\n{T0},1,2,3,4\n", ["Kiln T", "Kiln p", "Mill T", "Mill p"]),
        (
            f"Tag,TI1,TI2\nDescription,Kiln,Mill\nUnits,degC,degC\nTime,Value,Value\n{T0},1,2\n",
            ["TI1", "TI2"],
        ),
        ("T,p\n30000,2\n30001,3\n", ["T", "p"]),
        (f"time,Sensor,Value\n{T0},20,1\n{T1},21,1\n{T2},23,1\n", ["Sensor", "Value"]),
        (f"time,Channel,T,p\n{T0},1,5,5\n{T0},2,5,5\n{T1},1,5,5\n{T1},2,5,5\n", ["1/T", "1/p", "2/T", "2/p"]),
        (f"n,_start,_time,_value,_field\n0,{T0},{T1},1,a\n1,{T0},{T2},1,b\n", ["a", "b"]),
        (f"Time,x,x\n{T0},1,2\n", ["x", "x (2)"]),
        (f"Time,101,102\n{T0},1,2\n", ["101", "102"]),
        (f"Report,Line 1,Line 1\nTime,A,V\n{T0},1,2\n", ["A", "V"]),
        (f"Title\nTime,rpm,pH\n{T0},1,2\n", ["rpm", "pH"]),
        (f'Time,"Flow\nrate",\x1b[31mred\n{T0},1,2\n', ["Flow rate", "red"]),
        (f"{T0},1,2\n{T1},3,4\n", ["column 2", "column 3"]),
        (f"time,tagid,floatvalue\n{T0},17,1.5\n{T0},18,2.5\n", ["17", "18"]),
        (f"time,tag,value\n{T0},Flow,1\n{T0},flow,2\n{T0},flów,2\n", ["Flow", "flow", "flów"]),
        (f"time,weight,note\n{T0},1,ok\n{T1},2,odd\n{T2},2,ok\n{T3},2,odd\n", ["weight"]),
        (f"time,value,batch\n{T0},1,A\n{T1},2,A\n{T2},2,B\n{T3},2,B\n", ["value"]),
        (f"time,oven,T,p\n{T0},A,1,2\n{T0},B,1,2\n{T1},A,1,2\n{T1},B,1,2\n", ["A/T", "A/p", "B/T", "B/p"]),
        (f"time,oven,T\n{T0},A,1\n{T1},A,1\n{T2},A,1\n{T0},B,1\n{T1},B,1\n{T2},B,1\n", ["A/T", "B/T"]),
        (f"time,what,value\n{T0},A,1\n{T0},B,1\n{T1},A,1\n{T1},B,1\n", ["A", "B"]),
        (f"time,host,tag,value\n{T0},A,p,1\n{T0},B,p,1\n{T1},A,p,1\n{T1},B,p,1\n", ["A/p", "B/p"]),
        (f"{T0},A,1\n{T0},B,1\n{T1},A,1\n{T1},B,1\n", ["A", "B"]),
    ],
)
def test_names(read, content, names):
    assert list(read(content)[0]) == names


@pytest.mark.parametrize(
    ("heading", "apart", "names"), [("value", 0, ["A", "B"]), ("T", 100, ["A/T", "B/T"]), ("T", 0, ["T"])]
)
def test_tags_that_never_share_a_time(read, heading, apart, names):
    lines = [f"2026-03-14 08:{n:02},{'AB'[n % 2]},{n % 5 + apart * (n % 2)}" for n in range(20)]
    assert list(read("\n".join([f"time,Kennung,{heading}", *lines]))[0]) == names


def test_a_shorter_table_beside_a_longer_skips_nothing(read):
    series, report = read(f"Time,a,,Time,b\n{T0},1,,{T2},3\n{T1},2,,,\n")
    assert series == {"a": BOTH["a"], "b": BOTH["b"][:1]}
    assert report.skipped == []


def test_a_date_that_describes_the_row_is_not_a_second_clock(read):
    lines = [f"2026-03-14 08:{n:02},1,2025-12-24,2" for n in range(10)]
    series, _ = read("\n".join(["time,a,calibrated,b", *lines]))
    assert series["b"][1] == (T1, 2)


def test_a_column_that_comes_alive_late_is_read(read, small_batches):
    lines = [f"2026-03-14 08:{n // 60:02}:{n % 60:02},1,{'Pt Created' if n < 600 else n}" for n in range(620)]
    assert values(read("\n".join(["time,a,b", *lines]))[0])["b"] == list(range(600, 620))


def test_rows_that_share_a_time_are_all_kept(read):
    assert read(f"time,a\n{T0},1\n{T0},1\n{T0},2\n")[0] == {"a": [(T0, 1), (T0, 1), (T0, 2)]}


def test_values_match_whatever_the_case_padding_or_unit(read):
    content = f"time, Flow [l/h] ,Level,LEVEL\n{T0},1,2,3\n"
    assert values(read(content, values=(" flow", "LEVEL"))[0]) == {"Flow [l/h]": [1], "LEVEL": [3]}
    with pytest.raises(InputError, match=r"no column 'Flow \[l/s\]'. Did you mean 'Flow \[l/h\]'"):
        read(content, values=("Flow [l/s]",))


def test_a_value_may_name_a_tag(read):
    content = f"time,tag,value,unit\n{T0},kiln,1,°C\n{T0},mill,Bad,kW\n{T0},$RT_OFF$,0,\n"
    series, report = read(content, values=("KILN",))
    assert series == {"kiln": [(T0, 1)]}
    assert report.units == {"kiln": "°C"}
    assert skips(report) == {("a marker, not a reading", None): [4]}
    with pytest.raises(InputError, match=r"no column or tag 'klin'\. Did you mean 'kiln'"):
        read(content, values=("klin",))


def test_the_tag_option_overrules(read):
    content = f"time,tag,lot,value\n{T0},a,X,1\n{T1},b,X,2\n"
    assert values(read(content, tag="none")[0]) == {"value": [1, 2]}
    assert values(read(content, tag="lot")[0]) == {"X": [1, 2]}


def test_the_time_option_chooses_among_clocks(read):
    assert read(f"start,end,a\n{T0},{T1},1\n", time="END")[0] == {"a": [(T1, 1)]}


def test_endless_tags_are_refused(read, monkeypatch):
    monkeypatch.setattr(rows, "MAX_SERIES", 1)
    with pytest.raises(InputError, match="by line 4 there are more series"):
        read(tall("time,tag,value", "{time},{tag},{value}"))


@pytest.mark.parametrize(
    "content",
    [
        "part,weight\nA,1\nB,2\nC,3\n",
        "part,weight\nA,1\nB,2\nC,3\nTotal,6\nMean,2\n",
        "part,weight\n,g\nUSL,9\nA,1\nB,2\nC,3\n",
        "Gauge,4711\n\npart,weight\nA,1\nB,2\nC,3\n",
        "weight\nn/a\n1\nabout 2\n2\n3\n",
        "Title\nweight\n1\n2\nweight\n3\n",
    ],
)
def test_without_times_only_readings_count(read, content):
    assert values(read(content)[0]) == {"weight": [1, 2, 3]}
