"""Remember how staff chose to have a file read, for the next one with the same headers."""

from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import select

from slotcall.common.spelling import folded
from slotcall.core.departments.records import departments
from slotcall.core.store.service import Transaction
from slotcall.features.exchange.models import Layout
from slotcall.features.exchange.sheets.columns import key
from slotcall.features.exchange.sheets.options import Choices, Kind

LEAST_SHARED = 0.8
"""Of two files' headers. An export is still the same one after it gains a column."""


class Remembered(NamedTuple):
    id: int
    headers: set[str]
    choices: Choices


def of(tx: Transaction, kind: Kind, department_id: int | None) -> list[Remembered]:
    """Where there is only one department, it makes no difference whether that was chosen."""
    own = select(Layout).filter_by(kind=kind).order_by(Layout.id)
    if len(departments(tx)) > 1:
        own = own.filter_by(department_id=department_id)
    return [
        Remembered(each.id, set(each.headers), Choices(**each.choices))
        for each in tx.db.scalars(own)
    ]


def closest(known: Sequence[Remembered], headers: Sequence[str]) -> Remembered | None:
    keys = _keys(headers)

    def shared(layout: Remembered) -> float:
        return len(keys & layout.headers) / len(keys | layout.headers)

    return max((each for each in known if shared(each) >= LEAST_SHARED), key=shared, default=None)


def merged(given: Choices, layout: Remembered | None, headers: Sequence[str]) -> Choices:
    """What is given outranks what is remembered. If the headers have changed, ask again."""
    old, keys = layout.choices if layout else Choices(), _keys(headers)
    is_same = layout is not None and layout.headers == keys
    mapped = (each.partition("=") for each in old.column)
    columns = ["".join(each) for each in mapped if (key(each[2]) in keys if each[2] else is_same)]
    by_field = {each.partition("=")[0]: each for each in [*columns, *given.column]}
    by_value = {folded(each.rpartition("=")[0]): each for each in [*old.value, *given.value]}
    single = given.model_dump(include=set(Choices.model_fields), exclude_none=True)
    lists = {"column": list(by_field.values()), "value": list(by_value.values())}
    return old.model_copy(update=single | lists)


def remember(
    tx: Transaction, kind: Kind, department_id: int | None, headers: Sequence[str], choices: Choices
) -> None:
    found = closest(of(tx, kind, department_id), headers)
    values = choices.model_dump(exclude_defaults=True)
    if found or values:
        layout = (
            tx.get(Layout, found.id) if found else Layout(kind=kind, department_id=department_id)
        )
        layout.headers, layout.choices = sorted(_keys(headers)), values
        tx.db.add(layout)


def _keys(headers: Sequence[str]) -> set[str]:
    return {key(each) for each in headers if each}
