"""`slotcall user` and `slotcall key`."""

import sys
from typing import Annotated

import typer

from slotcall.common.errors import Invalid, validated
from slotcall.core.accounts.roles import Role
from slotcall.core.accounts.schemas import ApiKeyIn, NewPassword, UserIn

users_app = typer.Typer(help="Staff accounts.", no_args_is_help=True)
keys_app = typer.Typer(help="API keys.", no_args_is_help=True)

RoleOption = Annotated[Role, typer.Option(help="What it may do.")]


@users_app.command("add")
def add_user(
    username: Annotated[str | None, typer.Argument(help="Asked for if left out.")] = None,
    role: RoleOption = Role.ADMIN,
    no_password: Annotated[
        bool, typer.Option("--no-password", help="Single sign-on alone.")
    ] = False,
) -> None:
    """Add a staff account. The password is asked for, or read from standard input."""
    from slotcall.cli.opening import changing
    from slotcall.core.accounts import users

    username = username or typer.prompt("Username", err=True)
    details = validated(
        UserIn, username=username, role=role, password=None if no_password else typed_password()
    )
    with changing() as tx:
        users.add(tx, details)
    typer.echo(f"Added {details.username} as {role}.")


@users_app.command("password")
def set_password(username: str) -> None:
    """Set a new password, and sign the account out everywhere."""
    from slotcall.cli.opening import changing
    from slotcall.core.accounts import users

    new = validated(NewPassword, password=typed_password())
    with changing() as tx:
        users.set_password(tx, users.named(tx, username).id, new)
    typer.echo("The password is changed.")


@keys_app.command("add")
def add_key(
    name: str,
    role: RoleOption,
    department: Annotated[
        list[str] | None, typer.Option(help="Limit it to this department, by name. Repeatable.")
    ] = None,
) -> None:
    """Make an API key and print it. It cannot be shown again."""
    from slotcall.cli.opening import changing
    from slotcall.core.accounts import keys
    from slotcall.core.departments.records import departments

    with changing() as tx:
        known = {each.name: each.id for each in departments(tx)}
        for unknown in set(department or ()) - known.keys():
            raise Invalid(f"No department is named {unknown}. There are: {', '.join(known)}.")
        own = [known[each] for each in department or ()]
        key = keys.add(tx, validated(ApiKeyIn, name=name, role=role, department_ids=own))
    typer.echo(key)


def typed_password(*, twice: bool = True) -> str:
    # Never an argument: those show in the process list and the shell's history.
    if sys.stdin.isatty():
        return str(typer.prompt("Password", hide_input=True, confirmation_prompt=twice, err=True))
    return sys.stdin.readline().rstrip("\r\n")
