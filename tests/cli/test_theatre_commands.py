import json

import pytest
from typer.testing import CliRunner

from slotcall.cli import app
from tests.engines.theatre.days import fields, surgery
from tests.support.installation import slotcall

DAY = fields(surgery("[/red] :cat:", 90, 20), surgery("B", 60, 20), surgery("C", 45, 10), rooms=2)


def output(*arguments, problem=None):
    """In this process, which loads the kernels only once."""
    done = CliRunner().invoke(app, arguments, input=json.dumps(problem), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def test_a_plan_feeds_the_desk_and_the_simulation():
    plan = json.loads(
        output("solve", "theatre-plan", "-", "--round-to", "5", "--json", problem=DAY)
    )
    assert plan.keys() >= {"arrivals", "expected_cost", "seconds"}
    schedule = DAY | {"arrivals": plan["arrivals"]}
    flags = "--policy", "fcfs", "--days", "5000", "--seed", "1", "--json"
    simulation = json.loads(output("simulate", "theatre", "-", *flags, problem=schedule))
    assert simulation["mean_cost"] == pytest.approx(plan["expected_cost"], rel=0.1)
    first, second, last = sorted(plan["arrivals"], key=plan["arrivals"].get)
    moment = schedule | {"now_minute": 50, "finished": [first], "running": {second: 0}}
    choice = json.loads(output("solve", "theatre-next", "-", "--json", problem=moment))
    assert choice["next"] == choice["candidates"][0]["id"] == last


def test_the_table_shows_names_as_they_are():
    assert "[/red] :cat:" in output("solve", "theatre-plan", "-", problem=DAY)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("solve theatre-plan example --method asb", "Planning on mean durations would cost"),
        ("solve theatre-next example", "it needs another room"),
        ("simulate theatre example --days 20 --bound", "With every duration known in advance"),
    ],
)
def test_the_examples_that_ship_are_solved(arguments, expected):
    assert expected in output(*arguments.split())


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("solve theatre-plan - --round-to 0", "round_to: Use 1 or more"),
        ("solve theatre-next -", "now_minute: This is required"),
        ("simulate theatre example --days 1", "days: Use 2 or more"),
    ],
)
def test_bad_input_exits_2_with_its_cause(arguments, cause):
    done = slotcall(*arguments.split(), stdin=json.dumps(DAY))
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr
    assert "Traceback" not in done.stderr
