"""How often a same-day option is found on full calendars, and how fast, over HTTP and Celery.

Each search meets calendars that are drawn afresh, so no booking makes the next one harder.
"""

import random
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from itertools import pairwise, product

from sqlalchemy import select, update

from benchmarks.running import poster, production, timings
from benchmarks.tables import heading, row
from slotcall.core.booking import allocation, group_changes, slots
from slotcall.core.booking.models import Slot
from slotcall.core.booking.schemas import SpanIn
from slotcall.core.departments import groups, records
from slotcall.core.departments.group_schemas import BookingRulesChange
from slotcall.core.departments.models import Department
from slotcall.core.departments.schemas import DepartmentIn, ResourceIn
from slotcall.core.store.service import Transaction
from slotcall.engines import combinations as engine
from slotcall.engines.combinations.scenario import SimulatedDepartment

DAYS, SEARCHES, WARM_UP = 42, 40, 5
FULLNESS = (0.8, 0.9, 0.95)
GROUPS = {"Non-urgent": 72, "Semi-urgent": 28}
COUNTED = (
    "exists in the windows",
    "found there",
    "exists at all",
    "found at all",
    "at first asking",
)


def add_department(tx: Transaction, simulated: SimulatedDepartment) -> int:
    details = DepartmentIn(name=simulated.name, timezone="UTC", slot_minutes=simulated.slot_minutes)
    department = records.add_department(tx, details)
    room = records.add_resource(tx, ResourceIn(department_id=department.id, name="Room"))
    opens = datetime.now(UTC).replace(hour=6, minute=0, second=0, microsecond=0)
    for day in range(1, DAYS + 1):
        start = opens + timedelta(days=day)
        end = start + timedelta(minutes=simulated.open_minutes)
        slots.add(tx, SpanIn(resource_id=room.id, start=start, end=end))
    own = [each.model_dump(exclude={"demand", "combination_demand"}) for each in simulated.groups]
    group_changes.change(tx, department.id, BookingRulesChange(groups=own))
    return department.id


def fill(tx: Transaction, fullness: float, draw: random.Random) -> None:
    """To an outpatient's search, a slot that is reserved for inpatients is as good as booked."""
    free = [each for each in sorted(tx.db.scalars(select(Slot.id))) if draw.random() >= fullness]
    tx.db.execute(update(Slot).values(reserved=Slot.id.not_in(free)))


def by_trying_all(tx: Transaction, department_ids: list[int], group: str) -> Iterator[str]:
    """What trying every slot that the group may use finds, and what the first offers alone do."""
    usable, offers, today = [], [], tx.now.date()
    for number in department_ids:
        rules = groups.rules_of(tx, number).for_engine
        calendar = allocation.calendar(tx, tx.get(Department, number), groups.rules_of(tx, number))
        by_day = defaultdict(list)
        for slot in calendar:
            if slot.free and engine.may_use(rules, group, slot.owner, (slot.day - today).days):
                by_day[(slot.day - today).days].append(slot)
        usable.append(by_day)
        request = engine.Request(group, tx.now, today, combination=True)
        offers.append(engine.make_offers(rules, calendar, request))
    days = [d for d in range(DAYS + 1) if any(map(fits, product(*(own[d] for own in usable))))]
    till_day = rules.groups[rules.number_of(group)].till_day
    yield from ["exists at all"] * bool(days)
    yield from ["exists in the windows"] * any(day <= till_day for day in days)
    yield from ["at first asking"] * bool(engine.combine(offers).options)


def fits(chosen: tuple[engine.Slot, ...]) -> bool:
    least, most = engine.Gaps().seconds
    in_order = pairwise(sorted(chosen, key=lambda each: each.start))
    return all(least <= (b.start - a.end).total_seconds() <= most for a, b in in_order)


def timed(seconds: list[float], post: Callable[..., dict], path: str, **body: object) -> dict:
    began = time.perf_counter()
    reply = post(path, **body)
    seconds.append(time.perf_counter() - began)
    return reply


if __name__ == "__main__":
    scenario, draw = engine.reference_scenario(), random.Random(1)
    largest = sorted(scenario.departments, key=lambda each: -each.slots_per_day)[:3]
    searches, counts = defaultdict(list), defaultdict(Counter)
    bookings, bare = list[float](), list[float]()
    with production() as (installation, service):
        with service.writing() as tx:
            departments = [add_department(tx, each) for each in largest]
        installation.start()
        post = poster(installation)
        # The first few, on empty calendars, only warm the worker up.
        for number, fullness in enumerate([0] * WARM_UP + sorted(FULLNESS * SEARCHES)):
            [group] = draw.choices(list(GROUPS), list(GROUPS.values()))
            with service.writing() as tx:
                fill(tx, fullness, draw)
                counts[fullness].update(by_trying_all(tx, departments, group))
            patient = timed(bare, post, "/patients", mrn=f"new {number}", name="New")["id"]
            need = {"patient_id": patient, "priority": 1, "minutes": 1, "group": group}
            ids = [post("/referrals", department_id=each, **need)["id"] for each in departments]
            request = timed(searches[fullness], post, "/booking-requests", referral_ids=ids)[
                "result"
            ]
            one_day = [each["visits"] for each in request["options"] if each["same_day"]]
            counts[fullness]["found at all"] += bool(one_day)
            counts[fullness]["found there"] += any(not any(v["late"] for v in o) for o in one_day)
            timed(bookings, post, f"/booking-requests/{request['id']}/book", option=1)
            listed = installation.client.get("/api/v1/appointments", params={"status": "booked"})
            for each in listed.json()["items"]:
                post(f"/appointments/{each['id']}/cancel", withdraw_referral=True)
    heading(f"Three visits on one day, in {SEARCHES} searches", "calendars", *COUNTED)
    for fullness in FULLNESS:
        row(f"{fullness:.0%} full", *(str(counts[fullness][name]) for name in COUNTED))
    heading("Speed", "request", "median ms", "95th percentile ms")
    for fullness in FULLNESS:
        timings(f"options, held, at {fullness:.0%} full", searches[fullness])
    timings("booking one", bookings[WARM_UP:])
    timings("adding a patient, for scale", bare[WARM_UP:])
