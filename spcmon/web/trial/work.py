"""What is done with an upload: list its series, or make the report of `analyze` or `chart`."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, cast

from spcmon.errors import InputError
from spcmon.files import Export, Options, Report, Upload, open_export
from spcmon.files.options import DateOrder, Mark, zone_named
from spcmon.files.reader import columns_of
from spcmon.web.trial.fields import Fields, Study, in_page_terms, named_in

Answer = dict[str, Any]
_MOST_NOTES = 20


@dataclass(frozen=True)
class Trial:
    study: Study
    fields: Fields
    file: Upload


def answer(trial: Trial) -> Answer:
    """For the page's script. With an `error`, `fields` are those that may mend it."""
    try:
        options = _options(trial.fields)
        if trial.study == "look":
            return _look(trial.file, options)
        # Only now, since a look at the file would take twice as long with all that reports import.
        from spcmon.web.trial.studies import report_of

        export, page, lacking = report_of(trial.study, trial.file, options, trial.fields)
    except InputError as error:
        return _refusal(error, trial.file)
    made = {"report": page, "command": trial.fields.command(trial.study, trial.file.name)}
    return _account(export.report) | (made if page else _refusal(InputError(lacking), trial.file))


def _options(fields: Fields) -> Options:
    try:
        zone = zone_named(name) if (name := fields.text("timezone")) else None
    except InputError as error:
        raise InputError(f"--timezone: {error}") from None
    return Options(
        time=fields.text("time"),
        tag=fields.all("tag") or None,
        header_row=fields.whole("header-row"),
        timezone=zone,
        date_order=cast(DateOrder | None, fields.text("date-order")),
        decimal=cast(Mark | None, fields.text("decimal")),
        encoding=fields.text("encoding"),
        sheet=fields.text("sheet"),
        sentinels=fields.numbers("sentinel"),
        valid_range=fields.pair("valid-range"),
    )


def _look(file: Upload, options: Options) -> Answer:
    try:
        with open_export(file, options) as export:
            names = export.numeric_series()
    except InputError as error:
        columns = []
        with suppress(InputError):
            columns = columns_of(file, options)
        return _refusal(error, file) | {"columns": columns}
    return _account(export.report) | _contents(export, names)


def _contents(export: Export, names: list[str]) -> Answer:
    report = export.report
    series = [{"name": n, "unit": report.units.get(n, ""), "readings": report.readings[n]} for n in names]
    return {"series": series, "columns": export.columns, "labels": export.wordy}


def _account(report: Report) -> Answer:
    """How the file was read, and what was left out."""
    notes = []
    for remarks in ([f"{entry}." for entry in report.skipped], report.warnings):
        notes += remarks[:_MOST_NOTES]
        if len(remarks) > _MOST_NOTES:
            notes.append(
                f"There are {len(remarks) - _MOST_NOTES:,} more such. A report has those of its series."
            )
    decisions = [(subject.capitalize(), in_page_terms(said)) for subject, said in report.decisions.items()]
    return {"read_as": decisions, "notes": list(map(in_page_terms, notes))}


def _refusal(error: InputError, file: Upload) -> Answer:
    message = str(error).removeprefix(f"{file.name}: ")
    said = in_page_terms(message)
    # Some start with the name of a key or a chart, whose case matters.
    starts_plainly = said != message or message != str(error)
    return {"error": said[:1].upper() + said[1:] if starts_plainly else said, "fields": named_in(message)}
