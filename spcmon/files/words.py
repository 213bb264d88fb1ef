"""The words by which exports name their columns, and how a name that a person typed is matched."""

import re
import unicodedata
from collections.abc import Sequence

from spcmon.errors import InputError, suggest


def _any_of(words: str) -> re.Pattern[str]:
    return re.compile("|".join(words.split()), re.IGNORECASE)


_TIME = """t ts dt time times date day datetime dateandtime timestamp tstamp stamp timestring epoch unix
    unixtime utc gmt zeit uhrzeit datum zeitstempel zeitpunkt heure horodatage fecha hora data ora tijd tid
    czas время дата 时间 日期 時間 時刻 日時 日付"""
_BESIDE_TIME = "and und local excel serial sample log logged event created recorded at of ole oa"

# Each is matched against a whole name, without its spaces and punctuation.
TAG = _any_of(
    """(tag|var|variable|signal|point|pipoint|sensor|channel|metric|param|parameter|item|pen|node|entity)(name|id|path)?
    tagindex instrument field measurement datapoint determinand analyte feature(name)?
    messstelle messpunkt kanal merkmal characteristic"""
)
LABEL = _any_of("name id key series source path device bezeichnung nom nombre")
PLACE = _any_of(
    """(monitoring|sampl(e|ing))?(location|site|station|point)(name|id|identifier|code|label)? standort
    (host|machine|device|plant|well|room|asset|equipment)(name|id)? anlage maschine"""
)
NUMBERING = _any_of(
    """(shot|part|piece|serial|schuss|teile?)(n[ro]|nb|num|number|nummer|id|count(er)?|zähler|index)?
    (cycle|zyklus|sample|sequence|seq)(n[ro]|num|number|nummer|count(er)?|zähler) cycle n[ro] number"""
)
NOMINAL = _any_of("nominal(value)? nennmaß nennwert sollmaß")
TIME_OF_DAY = _any_of(r"\w*(time|zeit) timeofday heure hora ora tijd tid czas hhmm(ss)?")
ELAPSED = _any_of("(elapsed|relative|rel|test)?(time|zeit) elapsed(time)?(s|secs?|seconds)? t seconds secs")
VALUE = _any_of(
    "(var|tag|num|numeric|int|float|double|raw|measured)?val(ue)? reading result pv (mess)?wert valeur valore?"
)
QUALITY = _any_of(r"\w*quality\w* \w*status\w* validity valid dataintegrity state flags? qualität marker")
UNIT = _any_of("(eng|engineering)?units? uom eu einheit unité unidad")
REMARK = _any_of("notes? comments? remarks? description message text operator user shift kommentar bemerkung")
DURATION = _any_of(r"\w*(duration|dauer|elapsed|cycle|runtime|downtime|uptime)\w*")
MILLISECONDS = _any_of("millitm ms msec millis milliseconds?")
DATE_PARTS = [
    _any_of(words)
    for words in (
        "year yr yyyy jahr",
        "month mo mon monat",
        "day dy tag",
        "hour hr hh stunde",
        "minute",
        "second sec sekunde",
    )
]

# Each is matched against a whole cell.
TOTAL = _any_of(r"(grand\s|sub)?totals?:? sum(me)?:? gesamt:?")
STATISTIC = _any_of(
    r"""(average|avg|mean|median|min(imum)?|max(imum)?|count|std?\.?\s?dev\w*|mittelwert):?
    usl lsl ucl lcl nominal target"""
)
UNDETECTED = _any_of(r"n\.?d\.? bdl <\s?(lo[dq]|m?dl|rl) not\sdetected non-?detect")
FAULT = _any_of(r"n/?a nan null none -+ \?+ \#.+ bad.* err(or)? .*failed no\sdata missing [+-]?inf")
MARKER = re.compile(r"\$\w+\$")  # WinCC notes events, such as $RT_OFF$, among its readings

# Found in the lines of a title that differ from one page or export to the next.
STAMP = _any_of(r"\bpage\b \bseite\b \d[-/.]\d+[-/.]\d \d:\d\d")

_SYMBOL = r"""(?:[°º]\s?[CFK]?|deg(?:rees?)?[ _]?[CFK]?|celsius|celcius|fahrenheit|kelvin|℃|%\s?(?:RH)?|‰
    |[kMGmµμunchd]?(?:m|g|l|L|s|Pa|[Bb]ar[ag]?|V|A|Wh?|VAr?|Hz|Nm?|J|S|Ohm|Ω|mol)|[KCFth]|min|sec|hr|rpm|RPM|U|RN
    |psi[ag]?|PSI[AG]?|pp[mb]|mph|gpm|GPM|cfm|ft|in|lbs?|gal|pH|dBA?|NTU|cP|mmHg|Nm3|pcs|counts?|[Vv]olts|[Aa]mps
    |[Mm]et(?:re|er)s?|[Ss]econds?|[Mm]illibars?|Deg\s?[CF]?|percent|units?)(?:\^?-?[23²³])?"""
_UNIT_TEXT = re.compile(rf"(?:1/)?{_SYMBOL}(?:\s?[/·*]\s?{_SYMBOL})*", re.VERBOSE)
_BRACKETED = re.compile(r"(.*?)\s*(?:\[([^\[\]]*)\]|\(([^()]*)\))")
_ESCAPE = re.compile(r"\x1b\[[0-9;]*m")


def tidy(name: str) -> str:
    """A name as it is stored: composed accents, single spaces, nothing invisible."""
    spaced = " ".join(_ESCAPE.sub("", name).split())
    visible = "".join(char for char in spaced if unicodedata.category(char) not in ("Cc", "Cf"))
    return unicodedata.normalize("NFC", visible).strip()


def is_named(name: str, pattern: re.Pattern[str]) -> bool:
    return bool(pattern.fullmatch(re.sub(r"[\W_]", "", split_unit(name)[0])))


def tokens(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def mentions_time(name: str) -> bool:
    return any(word in _TIME.split() or word.endswith(("datum", "timestamp")) for word in tokens(name))


def means_time(name: str) -> bool:
    """True of "Sample time", but not of "Cycle time" or "Time [s]", which are durations."""
    return mentions_time(name) and set(tokens(name)) <= {*_TIME.split(), *_BESIDE_TIME.split()}


def is_unit(cell: str) -> bool:
    cell = cell.strip()
    bracketed = _BRACKETED.fullmatch(cell)
    return bool(_UNIT_TEXT.fullmatch(cell) or cell == "-" or (bracketed and not bracketed[1]))


def split_unit(name: str) -> tuple[str, str]:
    """("Flow", "l/h") from "Flow [l/h]". Round brackets count only around a known unit."""
    if match := _BRACKETED.fullmatch(name):
        unit = (match[2] or match[3] or "").strip()
        if is_unit(unit) or (match[2] is not None and not unit.isdigit()):
            return match[1], unit
    return name, ""


def find(wanted: str, names: Sequence[str]) -> list[int]:
    """Where `wanted` is among `names`: as spelled, else in any case, else without the unit."""
    wanted = tidy(wanted)
    for key in (str, str.casefold, lambda name: split_unit(name)[0].casefold()):
        target = wanted if key is str else wanted.casefold()
        if found := [index for index, name in enumerate(names) if key(name) == target]:
            return found
    return []


def choose(wanted: str, names: Sequence[str], what: str) -> list[int]:
    if found := find(wanted, names):
        return found
    raise InputError(f"there is no {what} {wanted!r}. {suggest(wanted, filter(None, names))}")
