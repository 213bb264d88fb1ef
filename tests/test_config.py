import json
import re
from pathlib import Path

import pytest
from sqlalchemy import make_url

from spcmon import times
from spcmon.config import entry, schema
from spcmon.config.file import load
from spcmon.errors import InputError

ROOT = Path(__file__).parents[1]
BASE = '[sources.plant]\nurl = "sqlite:///plant.db"\n[[monitors]]\nname = "kiln"\ntable = "readings"\n'


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "config.toml").write_bytes(text.encode(encoding))
        return load(tmp_path / "config.toml")

    return read


def test_only_a_name_and_a_place_are_needed(read, tmp_path):
    config = read(BASE)
    [kiln] = config.monitors
    assert (kiln.source, kiln.window, kiln.onset, kiln.sunset, kiln.step) == ("plant", 600, 300, 300, 60)
    assert (kiln.every, kiln.start, kiln.false_alarm_every) == (times.MINUTE, "latest", "1y")
    assert Path(make_url(config.store.url).database) == tmp_path / "spcmon.db"
    assert Path(make_url(config.sources["plant"].url).database) == tmp_path / "plant.db"
    assert config.web is None


@pytest.mark.parametrize(
    ("keys", "sides"),
    [
        ("window = 81", (40, 41)),
        ("onset = 500", (500, 100)),
        ("sunset = 400", (200, 400)),
        ("sunset = 50", (300, 50)),
    ],
)
def test_the_side_that_is_not_given_fits_beside_the_other(read, keys, sides):
    [kiln] = read(BASE + keys).monitors
    assert (kiln.onset, kiln.sunset) == sides


def test_defaults_reach_every_monitor_but_do_not_give_a_series_a_table(read):
    config = read(
        '[defaults]\nwindow = 200\ntable = "t"\n' + BASE + 'step = 5\n[[monitors]]\nname = "b"\nseries = "s"'
    )
    assert [(m.window, m.step, m.table) for m in config.monitors] == [(200, 5, "readings"), (200, 20, None)]


@pytest.mark.parametrize(
    "start", ['"2026-03-01T15:00:00+01:00"', "2026-03-01T14:00:00Z", '"2026-03-01 14:00"']
)
def test_start_may_be_a_time(read, start):
    assert times.iso(read(f"{BASE}start = {start}").monitors[0].start) == "2026-03-01T14:00:00Z"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BASE + "windw = 5", "monitors['kiln'].windw: no such key. Did you mean 'window'?"),
        (BASE + "[defaults]\nstpe = 5", "defaults.stpe: no such key. Did you mean 'step'?"),
        (BASE + 'timezone = "UTC"', "timezone: no such key here. It belongs in [sources.NAME]."),
        (BASE + '[defaults]\ntimezone = "UTC"', "defaults.timezone: no such key here."),
        (BASE + "[web]\nwindow = 80", "web.window: no such key here. It belongs in [[monitors]]."),
        (BASE + "[source.other]", "source: no such key. Did you mean 'sources'?"),
        (BASE + 'value = "load"\n[defaults]\npredictor = "load"', "predictor is the reading itself"),
        (BASE + "[default]", "default: no such key. Did you mean 'defaults'?"),
        (BASE + '[store]\nulr = "x"', "store.ulr: no such key. Did you mean 'url'?"),
        (
            BASE + 'baseline = { form = "2026-01-01", to = "2026-02-01" }',
            "baseline.form: no such key. Did you mean 'from'?",
        ),
        (
            BASE + '[[web.users]]\nname = "a"\nrol = "viewer"',
            "web.users['a'].rol: no such key. Did you mean 'role'?",
        ),
        (
            BASE.replace("url", 'timezone = "Europe/Berln"\nurl'),
            "sources.plant.timezone: 'Europe/Berln' is not a time zone. Did you mean 'Europe/Berlin'?",
        ),
        (BASE + 'source = "plnt"', "source: there is no [sources.plnt]. Did you mean 'plant'?"),
        (BASE + 'window = "600"', "window: must be a whole number"),
        (BASE + "window = true", "window: must be a whole number"),
        (BASE + "window = 10", "window: must be greater than or equal to 40"),
        (BASE + "window = 1000000000", "window: must be less than or equal to 100000"),
        (BASE + "step = 0", "step: must be greater than or equal to 1"),
        (BASE + "onset = 400\nsunset = 400", "must fit in the window of 600"),
        (BASE + "onset = 700", "must fit in the window of 600"),
        (BASE + "every = 60", "every: a duration needs a unit"),
        (BASE + 'every = "1 fortnight"', "every: '1 fortnight' is not a duration"),
        (BASE + 'every = "1M"', "every: '1M' is not a duration"),
        (BASE + "false_alarm_every = 0.01", "false_alarm_every: give a duration"),
        (BASE + 'start = "yesterday"', 'start: write "latest", "earliest" or a time'),
        (BASE + 'trend = "ignore"', "trend: must be 'alarm' or 'allow'"),
        (BASE + "min_effect = nan", "min_effect: must be a finite number"),
        (BASE + "where = { line = {} }", "where.line: must be text"),
        (BASE + 'query = "SELECT 1"', "exactly one of table, query or series"),
        (BASE + 'quality = "q"', "quality and good_quality go together"),
        (BASE + '[[monitors]]\nname = "kiln"\ntable = "t"', "the name 'kiln' is used 2 times"),
        (BASE + '[[monitors]]\ntable = "t"', "monitors[2].name: is missing"),
        (BASE.replace("[[monitors]]", "[monitors]"), "in double brackets"),
        (BASE + 'unit = "${NO_SUCH_VARIABLE}"', "the environment variable NO_SUCH_VARIABLE is not set"),
        (BASE + "unit = “C”", "line 6"),
        (BASE + '[web]\nlisten = "0.0.0.0:8321"', "Add [[web.users]]"),
        (BASE + '[web]\nlisten = "8321"', "web.listen: write a host and a port"),
    ],
)
def test_a_mistake_names_the_file_the_key_and_the_remedy(read, text, message):
    with pytest.raises(InputError, match=r"config\.toml: (?s:.*)" + re.escape(message)):
        read(text)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_the_example_reads_the_same_however_it_is_saved(read, encoding, newline):
    text = (ROOT / "config.toml").read_text("utf-8")
    assert read(text.replace("\n", newline), encoding).monitors == load(ROOT / "config.toml").monitors


def test_a_legacy_code_page_is_not_guessed(read):
    with pytest.raises(InputError, match="line 6 is not UTF-8"):
        read(BASE + 'unit = "°C"', "cp1252")


def test_any_password_survives_the_url_and_none_is_recorded_or_shown(read, monkeypatch):
    monkeypatch.setenv("SECRET", "p@ss/w%40rd:#?")
    text = BASE.replace("sqlite:///plant.db", "postgresql://reader:${SECRET}@historian/plant")
    config = read(text + 'where = { key = "${SECRET}" }')
    assert (
        make_url(config.sources["plant"].url).password == "p@ss/w%40rd:#?" == config.monitors[0].where["key"]
    )
    assert "ss" not in json.dumps(config.recorded(config.monitors[0])) + repr(config.sources)


def test_every_key_is_in_the_reference():
    reference = (ROOT / "docs/configuration.md").read_text("utf-8")
    sections = [
        kind
        for kind in (vars(schema) | vars(entry)).values()
        if isinstance(kind, type) and issubclass(kind, schema.Section)
    ]
    keys = {
        field.alias or key
        for kind in sections
        if kind is not schema.Config
        for key, field in kind.model_fields.items()
    }
    assert {key for key in keys if f"`{key}`" not in reference} == set()
