"""The theatre engine's tables. Given a case-history CSV, only that of its learned durations."""

import argparse
from collections.abc import Iterable, Sequence
from pathlib import Path

from benchmarks import theatre_history, theatre_quality, theatre_speed
from slotcall.engines.theatre import warm_up


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"| {' | '.join(headings)} |\n{'| --- ' * len(headings)}|")
    for cells in rows:
        print(f"| {' | '.join(map(str, cells))} |", flush=True)
    print()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("history", nargs="?", type=Path, help=theatre_history.read_cases.__doc__)
    if path := parser.parse_args().history:
        try:
            cases = theatre_history.read_cases(path)
        except (OSError, KeyError, TypeError, ValueError) as error:
            parser.error(f"Cannot read {path} ({error!r}). {theatre_history.read_cases.__doc__}")
        print_table(theatre_history.HEADINGS, theatre_history.rows(cases))
        return
    warm_up()
    outcomes = theatre_quality.measure_all()
    print_table(theatre_quality.PAPER_HEADINGS, theatre_quality.paper_rows(outcomes))
    print_table(theatre_quality.JOINT_HEADINGS, theatre_quality.joint_rows(outcomes))
    print_table(theatre_speed.HEADINGS, theatre_speed.rows())


if __name__ == "__main__":
    main()
