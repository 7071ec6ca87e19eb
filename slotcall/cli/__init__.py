"""The `slotcall` command. Commands import what they need as they run, to start fast."""

import gc
import sys

import typer

from slotcall.cli import (
    accounts,
    calls,
    clinic_day,
    combinations,
    copying,
    doctor,
    serving,
    sheets,
    theatre,
    upkeep,
)
from slotcall.common.errors import Refusal
from slotcall.core.store.patience import Busy

BAD_INPUT = 2

app = typer.Typer(
    help="Slotcall gives freed slots to the patients who need them most.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.add_typer(serving.app)
app.add_typer(upkeep.app)
app.add_typer(copying.app)
app.add_typer(doctor.app)
app.add_typer(sheets.app)
app.add_typer(accounts.users_app, name="user")
app.add_typer(accounts.keys_app, name="key")

solve = typer.Typer(help="Run an engine on a file.", no_args_is_help=True)
solve.command("call")(calls.solve)
solve.command("theatre-plan")(theatre.plan)
solve.command("theatre-next")(theatre.next_surgery)
solve.command("clinic-day")(clinic_day.solve)
app.add_typer(solve, name="solve")

simulate = typer.Typer(help="Compare policies by simulation.", no_args_is_help=True)
simulate.command("calls")(calls.simulate)
simulate.command("booking")(combinations.simulate)
simulate.command("theatre")(theatre.simulate)
app.add_typer(simulate, name="simulate")


def main() -> None:
    # Imports and large rounds make many objects that live on; by default Python rescans them
    # every 700 allocations.
    gc.set_threshold(50_000)
    try:
        app(prog_name="slotcall")
    except Refusal as refusal:
        for fault in refusal.faults:
            print(f"Error: {fault}", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except Busy:
        sys.exit("Error: Other work is holding what this needs, so nothing was done. Try again.")
