"""Several names in one box of a form, or in one sentence."""

import csv
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from pydantic import BeforeValidator

Item = TypeVar("Item")
MOST_NAMED = 10


def first_few(items: Sequence[Item], name: Callable[[Item], str]) -> str:
    more = f"; and {len(items) - MOST_NAMED} more" if len(items) > MOST_NAMED else ""
    return "; ".join(map(name, items[:MOST_NAMED])) + more


def in_one_box(names: Iterable[str]) -> str:
    """With commas between, and a name in quotes if it has a comma of its own."""
    return ", ".join(
        '"{}"'.format(name.replace('"', '""'))
        if "," in name or ";" in name or name[0] == '"'
        else name
        for name in names
    )


def from_one_box(names: str) -> list[str]:
    try:
        return [name for name in next(csv.reader([names], skipinitialspace=True)) if name.strip()]
    except csv.Error:
        raise ValueError("Write the names on one line, with commas between") from None


FROM_ONE_BOX = BeforeValidator(
    lambda names: from_one_box(names) if isinstance(names, str) else names
)
