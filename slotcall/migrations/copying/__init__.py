"""Copy an embedded database into PostgreSQL: all of it, checked, or none."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from sqlalchemy import Connection, Table
from sqlalchemy.orm import Session

from slotcall import migrations
from slotcall.core.store.encoding import require_utf8
from slotcall.core.store.service import SYSTEM, Service, Transaction
from slotcall.features.operations import invariants
from slotcall.migrations import tables
from slotcall.migrations.copying import cells, source, target


class Copied(NamedTuple):
    rows: int
    mended: list[str]
    """Where a character or number that PostgreSQL refuses was replaced."""
    left_out: list[str]
    """Tables and columns that are not Slotcall's."""
    broken_rules: list[str]
    """Of `slotcall check`. The source breaks them in the same way."""


def copy(file: Path, into: Service, tell: Callable[[str], None], *, mend: bool = False) -> Copied:
    """`tell` is given a line for each step."""
    # Parents come first. A table that refers to itself is checked at the end of its statement.
    in_order = tables.metadata.sorted_tables
    require_utf8(into.engine)
    with into.engine.begin() as new:
        target.require_empty(new)  # Before any long work, and again once it is locked.
    with source.held(file, tell) as old:
        tell("Looking for anything that PostgreSQL would refuse...")
        mended = cells.require_storable(old, in_order, mend=mend)
        with into.engine.begin() as new:
            target.be_patient(new)
            tell("Making the tables...")
            migrations.upgrade(into, new)
            target.claim(new)
            rows = sum(_copy_table(old, new, table, tell) for table in in_order)
            tell("Gathering statistics, and checking the rules of `slotcall check`...")
            target.analyse(new)
            broken = _same_findings(old, new, into)
            return Copied(rows, mended, source.unknown_parts(old), broken)


def _copy_table(old: Connection, new: Connection, table: Table, tell: Callable[[str], None]) -> int:
    if count := source.count(old, table):
        tell(f"Copying and reading back {table.name}: {count:,}")
    target.write(new, table, cells.converted(old, table))
    target.require_same(new, table, cells.converted(old, table))
    target.go_on_from(new, table, source.last_id(old, table))
    return count


def _same_findings(old: Connection, new: Connection, into: Service) -> list[str]:
    now = into.clock()

    def findings(connection: Connection) -> list[invariants.Finding]:
        with Session(connection) as session:
            tx = Transaction(session, now, SYSTEM, into.settings, only_reads=True)
            return invariants.check(tx)

    before = findings(old)
    for was, found in zip(before, findings(new), strict=True):
        if was != found:
            raise target.CopyDiffers(f"The two databases differ on this rule: {was.rule}.")
    return [each.rule for each in before if each.ids]
