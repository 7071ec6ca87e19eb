"""`slotcall import` and `slotcall export`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from slotcall.cli.printing import AsJson, print_json, progress_bar, show, table
from slotcall.common.errors import Invalid, validated
from slotcall.features.exchange.sheets.options import Kind, Options, Report

if TYPE_CHECKING:
    from slotcall.core.store.service import Service

app = typer.Typer()

DepartmentName = Annotated[str | None, typer.Option("--department", help="Its name.")]


@app.command("import")
def import_sheet(
    kind: Kind,
    file: Annotated[Path, typer.Argument(help="CSV or XLSX.")],
    department: DepartmentName = None,
    column: Annotated[
        list[str] | None, typer.Option(help="FIELD=HEADER, to map one by hand.")
    ] = None,
    dates: Annotated[
        str | None, typer.Option(help="dmy or mdy, if the file does not show which.")
    ] = None,
    encoding: Annotated[str | None, typer.Option(help="Such as cp1250.")] = None,
    preview: Annotated[bool, typer.Option("--preview", help="Change nothing.")] = False,
    skip_bad_rows: Annotated[bool, typer.Option("--skip-bad-rows")] = False,
    send_messages: Annotated[bool, typer.Option("--send-messages")] = False,
    as_json: AsJson = False,
) -> None:
    """Import a spreadsheet: all of it, or nothing."""
    from slotcall.cli.opening import COMMAND_LINE, opened
    from slotcall.features.exchange.sheets import importing, uploads

    try:
        uploads.require_size(file.stat().st_size)
        content = file.read_bytes()
    except OSError as error:
        raise Invalid(f"Cannot read {file}: {error.strerror}.") from None
    with opened() as service, progress_bar("Importing") as progress:
        options = validated(
            Options,
            department_id=_department_id(service, department),
            column=column or [],
            dates=dates,
            encoding=encoding,
            preview=preview,
            skip_bad_rows=skip_bad_rows,
            send_messages=send_messages,
        )
        read = importing.read(kind, content, options, progress)
        with service.reading() if preview else service.writing(COMMAND_LINE) as tx:
            report = importing.finish(tx, read)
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


def _department_id(service: "Service", name: str | None) -> int | None:
    from slotcall.core.departments.records import departments

    with service.reading() as tx:
        ids = {each.name.casefold(): each.id for each in departments(tx)}
    if name is not None and name.casefold() not in ids:
        raise Invalid(f"There is no department {name}.")
    return ids[name.casefold()] if name else None


def _print_report(report: Report) -> None:
    changes, bad = table("Changes", "Row", "Change"), table("Bad rows", "Row", "Cause")
    for shown, remarks in ((changes, report.changes), (bad, report.bad_rows)):
        for each in remarks:
            shown.add_row(str(each.row), each.text)
    summary = (
        f"{'Imported' if report.applied else 'Not imported'}: {report.added:,} new, "
        f"{report.updated:,} changed, {report.unchanged:,} already here, {report.bad:,} bad."
    )
    show(changes, bad, *report.notes, summary)
