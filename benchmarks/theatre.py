"""The theatre engine's tables. Given a case-history CSV, only that of its learned durations."""

import argparse
from pathlib import Path

from benchmarks import theatre_history, theatre_quality, theatre_speed
from benchmarks.tables import table
from slotcall.engines.theatre import warm_up


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("history", nargs="?", type=Path, help=theatre_history.read_cases.__doc__)
    if path := parser.parse_args().history:
        try:
            cases = theatre_history.read_cases(path)
        except (OSError, KeyError, TypeError, ValueError) as error:
            parser.error(f"Cannot read {path} ({error!r}). {theatre_history.read_cases.__doc__}")
        table("Held-out cases", theatre_history.HEADINGS, theatre_history.rows(cases))
        return
    warm_up()
    outcomes = theatre_quality.measure_all()
    table("Beside the paper", theatre_quality.PAPER_HEADINGS, theatre_quality.paper_rows(outcomes))
    table("The joint plan", theatre_quality.JOINT_HEADINGS, theatre_quality.joint_rows(outcomes))
    table("Speed", theatre_speed.HEADINGS, theatre_speed.rows())


if __name__ == "__main__":
    main()
