import math
import re
import subprocess
import sys

import pytest

from slotcall.common.errors import Invalid, validated
from slotcall.engines.theatre import Day, Moment, Schedule
from tests.engines.theatre.days import fields, surgery

A, B = surgery("A"), surgery("B")
CLOSING = [{"name": "1", "closes_minute": 100}]


def assert_refused(model, data, cause):
    with pytest.raises(Invalid, match=re.escape(cause)):
        validated(model, **data)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (fields(A, A), "A is in surgeries 2 times"),
        (fields(A, rooms=["X", "X"]), "X is in rooms 2 times"),
        (fields(A, rooms=0), "rooms: Give a whole number from 1 to 60"),
        (fields(A, rooms=True), "rooms: Give a whole number"),
        (fields(A, rooms=10**9), "rooms: Give a whole number"),
        (fields(*[A] * 251), "surgeries: Give at most 250"),
        (fields(surgery("A", 0)), "mean_minutes: Use 1.0 or more"),
        (fields(surgery("A", sd=-1)), "sd_minutes: Use 0.0 or more"),
        (fields(surgery("A", cost=math.nan)), "waiting_cost: Input should be a finite number"),
        (fields(surgery("A", True)), "mean_minutes: Input should be a valid number"),
        (fields(surgery("A", rooms=[])), "No room can take A: its list of rooms is empty"),
        (fields(surgery("A", rooms=["9"])), "Surgery A names 9, but the day has no such room"),
        (
            fields(surgery("A", surgeon_ready_minute=100), rooms=CLOSING),
            "No room can take A: every room that suits it is closed from minute 100",
        ),
    ],
)
def test_a_faulty_day_is_refused_with_its_cause(data, cause):
    assert_refused(Day, data, cause)


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"arrivals": {}}, "A has no arrival"),
        ({"arrivals": {"A": 0, "Z": 0}}, "arrivals names Z"),
        ({"arrivals": {"A": 0}, "planned_rooms": {"A": "9"}}, "planned_rooms names 9"),
        ({"arrivals": {"A": 120}, "rooms": CLOSING}, "No room can take A"),
    ],
)
def test_a_faulty_schedule_is_refused_with_its_cause(more, cause):
    assert_refused(Schedule, fields(A, **more), cause)


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"finished": ["Z"]}, "finished names Z"),
        ({"finished": ["A"], "running": {"A": 0}}, "A is in finished, running and sent 2 times"),
        ({"running_in": {"A": "1"}}, "no such running surgery"),
        ({"free_room": "9"}, "free_room names 9"),
        ({"sent": {"A": "1"}, "free_room": "1"}, "Room 1 is not free: it has A"),
        (
            {"running": {"A": 0}, "running_in": {"A": "1"}, "sent": {"B": "1"}},
            "A and B are both in room 1",
        ),
        ({"rooms": 1, "running": {"A": 0, "B": 0}}, "B is running, but no room is left for it"),
        ({"rooms": [*CLOSING, "2"], "running": {"A": 0}}, "say in running_in which one A is in"),
        (
            {"surgeries": [s | {"surgeon": "Ito"} for s in (A, B)], "running": {"A": 0, "B": 0}},
            "Ito cannot do A and B at once",
        ),
        ({"surgeries": [A | {"cancelled": True}, B], "running": {"A": 0}}, "A is cancelled"),
    ],
)
def test_an_impossible_moment_is_refused_with_its_cause(more, cause):
    state = fields(A, B, rooms=2, arrivals={"A": 0, "B": 0}, now_minute=10)
    assert_refused(Moment, state | more, cause)


def test_importing_the_engine_loads_no_heavy_library():
    code = "import sys, slotcall.engines.theatre; print({'numba', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
