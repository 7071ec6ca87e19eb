import json

import pytest

from benchmarks.clinic_day_instances import paper_clinic
from tests.support.installation import slotcall

pytestmark = pytest.mark.slow

CLINIC = json.dumps(paper_clinic(6, 4, 0.4))


def solve(content, *flags):
    return slotcall("solve", "clinic-day", "-", *flags, stdin=content)


def test_a_file_gives_a_front_of_arrivals_on_the_grid():
    flags = ["--method", "mats", "--evaluations", "60", "--max-schedules", "2", "--json"]
    result = json.loads(solve(CLINIC, *flags).stdout)
    assert (result["method"], result["evaluations"], len(result["front"])) == ("mats", 60, 2)
    for schedule in result["front"]:
        assert [minute % 15 for minute in schedule["arrivals"].values()] == [0] * 6
        assert 0 < schedule["mean_wait_minutes"] < schedule["completion_minute"]


def test_the_example_that_ships_is_shown_beside_its_present_times():
    flags = ["--evaluations", "100", "--max-schedules", "3"]
    printed = slotcall("solve", "clinic-day", "example", *flags).stdout
    for words in ("(suggested)", "Present times", "Chance of overtime", "Alma Reyes", "Theatre 1"):
        assert words in printed
    for words in ("Equal spacing", "Bailey-Welch", "Longest wait"):
        assert words in printed


@pytest.mark.parametrize(
    ("content", "flags", "cause"),
    [
        (CLINIC.replace('"lab": 1', '"lab": 0'), [], "resources.lab: Use 1 or more"),
        (CLINIC.replace('"lab": 1', '"labs": 1'), [], "uses lab, which is not a resource"),
        (CLINIC, ["--max-schedules", "0"], "max_schedules: Use 1 or more"),
    ],
    ids=["servers", "resource", "option"],
)
def test_bad_input_exits_2_with_its_cause(content, flags, cause):
    done = solve(content, *flags)
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr
    assert "Traceback" not in done.stderr
