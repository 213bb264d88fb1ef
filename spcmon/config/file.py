"""Reading config.toml: the environment, relative paths, defaults, and errors that name the key."""

import codecs
import re
import tomllib
import unicodedata
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeVar, get_args
from urllib.parse import quote

from pydantic import BaseModel, ValidationError

from spcmon.config.entry import TAG_KEYS, Monitor
from spcmon.config.fields import keys_of
from spcmon.config.rules import Rules
from spcmon.config.schema import Config, Daemon, Source, Store, Web, as_written
from spcmon.config.variables import expand, off_the_record, variables_in
from spcmon.config.variables import insist_on_variables as insist_on_variables
from spcmon.errors import InputError, suggest

MAX_BYTES = 16 * 2**20
_Keys = TypeVar("_Keys", bound=Rules)
_SQLITE = re.compile(r"(sqlite(?:\+pysqlite)?:///)([^?]+)(.*)")
_TABLE_KEYS = ("source", "table", "query", "time", "value", "where", "each", "quality", "good_quality")
_SECTIONS: dict[str, type[BaseModel]] = {
    "[[monitors]]": Monitor,
    "[sources.NAME]": Source,
    "[store]": Store,
    "[web]": Web,
    "[daemon]": Daemon,
}
_EXPECTED = {
    "int_type": "must be a whole number, without quotes",
    "float_parsing": "must be a number",
    "float_type": "must be a number",
    "string_type": "must be text in quotes",
    "bool_parsing": "must be true or false",
    "list_type": "must be a list in [brackets]; sections that repeat take [[double brackets]]",
    "dict_type": "must be a table, like { key = value }",
    "model_type": "must be a table, like [section] or { key = value }",
    "missing": "is missing; add it",
}


def load(path: Path) -> Config:
    try:
        return parse(_read(path), path.resolve().parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def parse(written: dict[str, Any], folder: Path) -> Config:
    written = _with_defaults(written)
    keys = {"store": {}} | expand(written, "")
    _anchor_paths(keys, folder)
    try:
        config = Config.model_validate(keys)
    except ValidationError as error:
        raise InputError(_explain(error, keys)) from None
    _check_references(config)
    secrets = off_the_record(written)
    config._recorded = {
        entry.name: _recorded(entry, keys, config, secrets)
        for entry, keys in zip(config.monitors, written["monitors"], strict=True)
    }
    return config


def recorded_entry(settings: dict[str, Any]) -> Monitor:
    """The entry that settings from the audit trail describe."""
    return _from_record(Monitor, {key: value for key, value in settings.items() if key != "timezone"})


def recorded_rules(settings: dict[str, Any]) -> Rules:
    return _from_record(Rules, {key: value for key, value in settings.items() if key in keys_of(Rules)})


def _from_record(model: type[_Keys], settings: dict[str, Any]) -> _Keys:
    keys = expand(settings, "settings")
    try:
        return model.model_validate(keys)
    except ValidationError as error:
        problem = error.errors()[0]
        place = ".".join(("settings", *map(str, problem["loc"][:1])))
        check = "".join(f" Is {name} set as it was then?" for name in variables_in(settings))
        raise InputError(
            f"{place}: {problem['msg'].removeprefix('Value error, ').rstrip('.')}.{check}"
        ) from None


def _read(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise InputError("no such file. Write one with `spcmon init`, or name yours with --config.") from None
    except OSError as error:
        raise InputError(f"{error.strerror}. Name a readable file with --config.") from None
    if len(data) > MAX_BYTES:
        raise InputError("larger than 16 MB, so not a config. Use `each` for many tags.")
    try:
        text = re.sub(r"\r\n?", "\n", data.decode(_encoding(data)))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not UTF-8 text. Save the file as UTF-8.") from None
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        advice = "Text needs straight quotes, and a Windows path 'single' ones."
        if at := re.search(r"at line (\d+), column (\d+)", str(error)):
            rest = text.split("\n")[int(at[1]) - 1][int(at[2]) - 1 :]
            advice = _invisible(rest[:1]) or advice
        raise InputError(f"not valid TOML: {error}. {advice}") from None


def _invisible(text: str) -> str | None:
    """Advice on a character that came along from a web page or a word processor, and cannot be seen."""
    for character in text:
        if character != " " and unicodedata.category(character) in ("Zs", "Zl", "Zp", "Cf"):
            name = "non-breaking space" if character == "\xa0" else unicodedata.name(character).lower()
            return (
                f"There is a {name} (U+{ord(character):04X}) there, as pasted text often has. "
                "Delete it, or type an ordinary space in its place."
            )
    return None


def _encoding(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def _with_defaults(written: dict[str, Any]) -> dict[str, Any]:
    rest = dict(written)
    defaults, monitors, sources = rest.pop("defaults", {}), rest.get("monitors", []), rest.get("sources")
    if not isinstance(defaults, dict):
        raise InputError("defaults: write it once, as [defaults].")
    if not isinstance(monitors, list) or not all(isinstance(entry, dict) for entry in monitors):
        raise InputError("monitors: start each monitor with [[monitors]], in double brackets.")
    for key in defaults.keys() - keys_of(Monitor):
        raise InputError(f"defaults.{key}: {_unknown(key, sorted(keys_of(Monitor)))}")
    if isinstance(sources, dict) and len(sources) == 1:
        defaults = {"source": next(iter(sources))} | defaults

    def merged(entry: dict[str, Any]) -> dict[str, Any]:
        # An entry that says where its readings are does not inherit another place.
        unfit: tuple[str, ...] = _TABLE_KEYS if "series" in entry else ()
        if entry.keys() & {"table", "query"}:
            unfit = ("table", "query", "series")
        # Nor does a unit inherit what is about one tag.
        unfit += TAG_KEYS if "values" in entry else ()
        return {key: value for key, value in defaults.items() if key not in unfit} | entry

    return rest | {"monitors": [merged(entry) for entry in monitors]}


def _anchor_paths(keys: dict[str, Any], folder: Path) -> None:
    sources, dask = keys.get("sources"), keys.get("dask")
    if isinstance(keys["store"], dict):
        keys["store"].setdefault("url", "sqlite:///spcmon.db")
    for section in (keys["store"], *(sources.values() if isinstance(sources, dict) else ())):
        if isinstance(section, dict) and isinstance(section.get("url"), str):
            section["url"] = anchored(section["url"], folder)
    for key in ("tls_ca", "tls_cert", "tls_key") if isinstance(dask, dict) else ():
        if isinstance(keys["dask"].get(key), str):
            keys["dask"][key] = str(folder / keys["dask"][key])


def anchored(url: str, folder: Path) -> str:
    """A SQLite URL with its path made absolute; any other URL as it is."""
    match = _SQLITE.fullmatch(url)
    if not match or match[2] == ":memory:":
        return url
    return f"{match[1]}{Path(quote(folder.as_posix(), safe='/: '), match[2]).as_posix()}{match[3]}"


def _explain(error: ValidationError, keys: dict[str, Any]) -> str:
    lines: dict[str, str] = {}
    # A misspelt key also makes the real one look missing, so it is told first.
    for problem in sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden"):
        place, known = _locate(problem["loc"], keys)
        if problem["type"] == "default_factory_not_called":
            continue
        if problem["type"] == "extra_forbidden":
            text = _unknown(str(problem["loc"][-1]), known)
        elif problem["type"] == "value_error":
            text = problem["msg"].removeprefix("Value error, ")
        else:
            text = _EXPECTED.get(problem["type"], re.sub(r"^\w+ should", "must", problem["msg"])) + "."
        if isinstance(problem["input"], str) and (advice := _invisible(problem["input"])):
            text += f" {advice}"
        lines.setdefault(place, f"{place}: {text}")
    return "\n".join(list(lines.values())[:10])


def _unknown(key: str, known: Iterable[str]) -> str:
    homes = [header for header, section in _SECTIONS.items() if key in keys_of(section)]
    if not homes or f"{key}s" in known:
        return f"no such key. {suggest(key, known)}"
    return f"no such key here. It belongs in {' or '.join(homes)}."


def _locate(location: tuple[int | str, ...], keys: Any) -> tuple[str, list[str]]:
    """A key's name as its author would look for it, and the keys allowed beside it."""
    place, model, known = "", Config, ["defaults"]
    shape: Any = Config
    for part in location:
        if isinstance(part, int) and isinstance(keys, list):
            keys = keys[part]
            name = keys.get("name") if isinstance(keys, dict) else None
            place += f"[{name!r}]" if isinstance(name, str) else f"[{part + 1}]"
        elif isinstance(keys, dict) and (part in keys or (part == location[-1] and shape is not None)):
            keys, place = keys.get(part), f"{place}.{part}"
            if shape is not None and (part in shape.model_fields or part == location[-1]):
                model, known = shape, known if shape is Config else []
                field = shape.model_fields.get(part)
                shape = _section_in(field.annotation) if field else None
    return place.lstrip("."), [field.alias or key for key, field in model.model_fields.items()] + known


def _section_in(annotation: Any) -> type[BaseModel] | None:
    found = (
        t for t in (annotation, *get_args(annotation)) if isinstance(t, type) and issubclass(t, BaseModel)
    )
    return next(found, None)


def _check_references(config: Config) -> None:
    users = config.web.users if config.web else []
    for section, items in (("monitors", config.monitors), ("notify", config.notify), ("web.users", users)):
        for name, count in Counter(item.name for item in items).items():
            if count > 1:
                raise InputError(f"{section}: the name {name!r} is used {count} times. Give each its own.")
    prefixes = tuple(f"{entry.name}/" for entry in config.monitors if entry.is_group)
    for entry in config.monitors:
        place = f"monitors[{entry.name!r}]"
        if entry.name.startswith((*prefixes, "sources.")):
            raise InputError(f"{place}.name: could be taken for a source or another entry's tag. Rename it.")
        if not entry.is_imported and entry.source is None:
            raise InputError(f"{place}.source: is missing. Add a [sources.NAME] section and name it here.")
        if not entry.is_imported and entry.source not in config.sources:
            hint = suggest(str(entry.source), config.sources)
            raise InputError(f"{place}.source: there is no [sources.{entry.source}]. {hint}")


def _recorded(
    entry: Monitor, written: dict[str, Any], config: Config, secrets: frozenset[str]
) -> dict[str, Any]:
    settings: dict[str, Any] = entry.rules.model_dump(exclude_none=True, by_alias=True)
    for key, value in as_written(written).items():
        # A number is no secret, whatever its variable is called, and is better kept as a number.
        if not (variables_in(value) and isinstance(settings.get(key), bool | float)):
            settings[key] = expand(value, key, leave=secrets)
    if not entry.is_imported:
        settings["timezone"] = config.sources[str(entry.source)].timezone
    return settings
