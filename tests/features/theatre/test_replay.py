"""A day that is run through the desk's routes goes just as the simulator says."""

from datetime import datetime, timedelta
from itertools import combinations, count

import numpy as np
import pytest

from slotcall.engines import theatre as engine
from slotcall.engines.theatre.simulation import player
from slotcall.features.theatre import problems
from slotcall.features.theatre.models import TheatreDay
from tests.support.clinic import at, ok
from tests.support.theatre import Theatre

pytestmark = pytest.mark.slow

MINUTE = timedelta(minutes=1)


def run_by_desk(theatre, box, lengths):
    """Accept all advice whenever a surgery ends, and each quarter hour. Count its moves."""
    ends, sent, ran, moves = {}, {}, {}, 0
    for minute in count():
        box.now = at(0, 8) + minute * MINUTE
        ending = [number for number, end in ends.items() if end == minute]
        for number in ending:
            ok(theatre.tap(number, "end"))
        while len(ran) + len(sent) < len(lengths) and (ending or minute % 15 == 0):
            rooms = theatre.clinic.finished(theatre.clinic.add(f"{theatre.path}/advice"))["result"][
                "rooms"
            ]
            if not (room := next((each for each in rooms if each["candidates"]), None)):
                break
            ok(theatre.post(f"/recommendations/{room['recommendation_id']}/accept"))
            best, moves = room["candidates"][0], moves + bool(room["move"])
            sent[best["surgery_id"]] = room["room_id"], datetime.fromisoformat(best["start"])
        for number in [number for number, (_, start) in sent.items() if start <= box.now]:
            ok(theatre.tap(number, "start"))
            ran[number], ends[number] = (sent.pop(number)[0], minute), minute + lengths[number]
        if len(ran) == len(lengths):
            break
    return ran, moves


@pytest.mark.parametrize(
    ("policy", "surgeons"), [("mpla", "ABCDEFGHI"), ("opla", "ABCDEFGHI"), ("lists", "AABBCCDEE")]
)
@pytest.mark.parametrize("seed", [1, 2])
def test_a_replay_through_the_desk_gives_the_simulators_day(clinic, box, policy, surgeons, seed):
    theatre = Theatre(clinic, rooms=["Ash", "Elm", "Oak"], policy=policy, tell_patients=False)
    random, lengths = np.random.default_rng(seed), {}
    for number, name in enumerate(surgeons):
        mean, rank = int(random.uniform(50, 140)), ("senior", "junior")[ord(name) % 2]
        rooms = [theatre.elm] * (number == 6 and policy != "lists")
        surgery = theatre.list(f"P{number}", name, mean, rank, sd_minutes=mean / 2, room_ids=rooms)
        lengths[surgery] = int(mean * random.lognormal(0, 0.6))
    listed = sorted(theatre.publish()["surgeries"], key=lambda each: each["promised_at"])
    shared = next(
        one
        for one, other in combinations(listed, 2)
        if one["planned_room_id"] == other["planned_room_id"]
        and one["surgeon_id"] != other["surgeon_id"]
    )
    lengths[shared["id"]] = 450  # So that the list which follows it has reason to move.
    with box.service.reading() as tx:
        dawn = problems.at_moment(tx, tx.get(TheatreDay, theatre.id))
    schedule = engine.Schedule(
        **{name: getattr(dawn, name) for name in engine.Schedule.model_fields}
    )
    options = engine.SimulationOptions(policy=policy, scenarios=engine.DispatchOptions().scenarios)
    played = player(schedule, options)(np.array([[each] for each in lengths.values()], float))
    rooms = [int(schedule.room_names[room]) for room in played.room[0]]

    ran, moves = run_by_desk(theatre, box, lengths)
    assert [ran[number] for number in lengths] == list(zip(rooms, played.start[0], strict=True))
    assert bool(moves) == (policy == "lists")
