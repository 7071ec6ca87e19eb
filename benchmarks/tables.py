"""Benchmarks print Markdown tables, a row at a time."""

from collections.abc import Iterable, Sequence


def heading(title: str, *columns: str) -> None:
    print(f"\n{title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    heading(title, *columns)
    for cells in rows:
        row(*cells)
