"""`slotcall doctor`."""

import os
from typing import Annotated

import typer

app = typer.Typer()


@app.command()
def doctor(
    mail_to: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Also send a test mail there.")
    ] = None,
    text_to: Annotated[
        str | None, typer.Option(metavar="NUMBER", help="Also send a test text there.")
    ] = None,
    timeout: Annotated[int, typer.Option(min=1, max=120, help="Seconds for it all.")] = 10,
) -> None:
    """Try each thing that is set up, and say what to mend. Exits 1 if anything needs it."""
    from slotcall.cli.doctor import examination
    from slotcall.cli.doctor.verdicts import State

    states = set()
    for part, verdict in examination.examine(os.environ, timeout, mail_to, text_to):
        typer.echo(f"{verdict.state:12}{part:16}{verdict.text}")
        states.add(verdict.state)
    raise typer.Exit(int(State.MEND in states))
