"""`slotcall import` and `slotcall export`."""

import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from slotcall.cli.printing import AsJson, print_json, progress_bar, show, table
from slotcall.common.errors import Invalid, validated
from slotcall.features.exchange.sheets.options import Kind, Options, Report

if TYPE_CHECKING:
    from slotcall.core.store.service import Service

app = typer.Typer()

DepartmentName = Annotated[str | None, typer.Option("--department", help="Its name.")]


def _how(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="How the file is read")


@app.command("import")
def import_sheet(
    kind: Kind,
    file: Annotated[Path, typer.Argument(help="CSV, XLSX, XLS or ODS.")],
    department: DepartmentName = None,
    clinic: Annotated[str | None, typer.Option(help="For a clinic-log, by name.")] = None,
    column: Annotated[list[str] | None, _how("FIELD=HEADER, to map one by hand.")] = None,
    value: Annotated[list[str] | None, _how("FIELD:THEIRS=OURS, to map a value.")] = None,
    dates: Annotated[str | None, _how("dmy or mdy, if the file does not show which.")] = None,
    swapped_dates: Annotated[
        str | None, _how("true if a spreadsheet has swapped some days and months, or false.")
    ] = None,
    lengths: Annotated[str | None, _how("minutes or hours.")] = None,
    least_urgent: Annotated[
        int | None, _how("The least urgent priority number: 1, or else such as 4.")
    ] = None,
    encoding: Annotated[str | None, _how("Such as cp1250.")] = None,
    afresh: Annotated[bool, _how("Use no remembered choices.", "--afresh")] = False,
    same_person: Annotated[
        list[str] | None, _how("A number whose record takes the file's name and date of birth.")
    ] = None,
    other_person: Annotated[
        list[str] | None, _how("A number that a new patient shares with one who is here.")
    ] = None,
    preview: Annotated[bool, typer.Option("--preview", help="Change nothing.")] = False,
    skip_bad_rows: Annotated[bool, typer.Option("--skip-bad-rows")] = False,
    send_messages: Annotated[bool, typer.Option("--send-messages")] = False,
    keep_in_step: Annotated[
        bool, typer.Option("--keep-in-step", help="Also move, change and cancel what differs.")
    ] = False,
    first_day: Annotated[str | None, typer.Option(help="Of those that the file covers.")] = None,
    last_day: Annotated[str | None, typer.Option(help="Such as 2031-03-04.")] = None,
    may_remove: Annotated[int, typer.Option(help="So many may go, even if suspicious.")] = 0,
    as_json: AsJson = False,
) -> None:
    """Import a spreadsheet: all of it, or nothing."""
    from slotcall.cli.opening import COMMAND_LINE, opened
    from slotcall.features.exchange.sheets import importing, troubles

    with opened() as service, progress_bar("Importing") as progress:
        options = validated(
            Options,
            column=column or [],
            value=value or [],
            dates=dates,
            swapped_dates=swapped_dates,
            lengths=lengths,
            least_urgent=least_urgent,
            afresh=afresh,
            same_person=same_person or [],
            other_person=other_person or [],
            keep_in_step=keep_in_step,
            first_day=first_day,
            last_day=last_day,
            may_remove=may_remove,
            encoding=encoding,
            preview=preview,
            skip_bad_rows=skip_bad_rows,
            send_messages=send_messages,
        )
        with troubles.noting_refusal(service, file.name, kind, options):
            content, named = _content(file), _department_id(service, department)
            chosen = {"department_id": named, "clinic_id": _clinic_id(service, clinic)}
            options = options.model_copy(update=chosen)
            with service.reading() as tx:
                setting = importing.setting_for(tx, kind, options)
            read = importing.read(kind, content, options, setting, progress)
            with service.reading() if preview else service.writing(COMMAND_LINE) as tx:
                report = importing.finish(tx, read)
                if not preview:
                    troubles.note(tx, file.name, kind, options, report)
    (print_json if as_json else _print_report)(report)
    if report.obstacle:
        raise Invalid(report.obstacle)


@app.command("export")
def export_sheet(
    kind: Kind,
    department: DepartmentName = None,
    template: Annotated[
        bool, typer.Option("--template", help="Only headers and an example.")
    ] = False,
) -> None:
    """Print a list as CSV."""
    from slotcall.cli.opening import COMMAND_LINE, opened
    from slotcall.features.exchange.sheets import exporting

    if template:
        sys.stdout.buffer.write(exporting.template(kind))
        return
    with opened() as service:
        department_id = _department_id(service, department)
        sys.stdout.buffer.write(exporting.export(service, COMMAND_LINE, kind, department_id))


def _content(file: Path) -> bytes:
    from slotcall.features.exchange.sheets import uploads

    try:
        uploads.require_size(file.stat().st_size)
        return file.read_bytes()
    except OSError as error:
        raise Invalid(f"Cannot read {file}: {error.strerror}.") from None


def _department_id(service: "Service", name: str | None) -> int | None:
    from slotcall.core.departments.records import departments

    with service.reading() as tx:
        ids = {each.name.casefold(): each.id for each in departments(tx)}
    if name is not None and name.casefold() not in ids:
        raise Invalid(f"There is no department {name}.")
    return ids[name.casefold()] if name else None


def _clinic_id(service: "Service", name: str | None) -> int | None:
    from slotcall.features.clinic_day import clinics

    with service.reading() as tx:
        return None if name is None else clinics.named(tx, name).id


def _print_report(report: Report) -> None:
    listed = {
        "Changes": report.changes,
        "Removals": report.removals,
        "Left as they are": report.differences,
        "Passed over": report.passed_over_rows,
        "Bad rows": report.bad_rows,
    }
    tables = {name: table(name, "Row", "What") for name in listed}
    for name, remarks in listed.items():
        for each in remarks:
            tables[name].add_row(str(each.row or ""), each.text)
    questions = [
        "\n  ".join(
            [each.text, *(f"{_flag(answer)}  ({text})" for answer, text in each.answers.items())]
        )
        for each in report.questions
    ]
    if report.suspicious and not report.applied:
        questions.append(f"If all of these should go, add: --may-remove {report.removed}")
    others = {"removed": report.removed, "left as they are": report.differing}
    others["passed over"] = report.passed_over
    summary = (
        f"{'Imported' if report.applied else 'Not imported'}: {report.added:,} new, "
        f"{report.updated:,} changed, {report.unchanged:,} already here, {report.bad:,} bad"
        + "".join(f", {count:,} {what}" for what, count in others.items() if count)
    )
    show(*tables.values(), *report.notes, *questions, f"{summary}.")


def _flag(answer: str) -> str:
    option, _, value = answer.partition("=")
    return f"--{option.replace('_', '-')} {shlex.quote(value)}"
