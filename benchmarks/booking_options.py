"""The time to a patient's options, over HTTP through a Celery worker."""

import random
import time
from datetime import UTC, datetime, timedelta

from benchmarks.running import poster, production, timings
from benchmarks.tables import heading
from slotcall.core.booking import group_changes, slots
from slotcall.core.booking.placing import Placing, place_all
from slotcall.core.booking.schemas import SpanIn
from slotcall.core.departments import records
from slotcall.core.departments.group_schemas import BookingRulesChange
from slotcall.core.departments.schemas import DepartmentIn, ResourceIn
from slotcall.core.patients.models import Patient
from slotcall.core.referrals.models import Referral
from slotcall.core.store.service import Transaction
from slotcall.engines.combinations import reference_scenario
from slotcall.engines.combinations.scenario import SimulatedDepartment

DAYS, REQUESTS, WARM_UP = 42, 100, 5


def add_department(tx: Transaction, simulated: SimulatedDepartment, draw: random.Random) -> int:
    """Six weeks of slots, nearly full at first and a third full at the end."""
    minutes = simulated.slot_minutes
    department = records.add_department(
        tx, DepartmentIn(name=simulated.name, timezone="UTC", slot_minutes=minutes)
    )
    room = records.add_resource(tx, ResourceIn(department_id=department.id, name="Room"))
    opens, placings = datetime.now(UTC).replace(hour=6, minute=0, second=0, microsecond=0), []
    for day in range(1, DAYS + 1):
        start = opens + timedelta(days=day)
        end = start + timedelta(minutes=simulated.open_minutes)
        for slot in slots.add(tx, SpanIn(resource_id=room.id, start=start, end=end)):
            if draw.random() < 0.95 - 0.6 * day / DAYS:
                patient = Patient(mrn=str(slot.id), name="Booked")
                referral = Referral(
                    patient=patient,
                    department=department,
                    priority=1,
                    minutes=minutes,
                    referred_on=opens.date(),
                    appointments=[],
                )
                placings.append(Placing(referral, room, slot.start))
    tx.db.add_all(each.referral for each in placings)
    tx.db.flush()
    place_all(tx, placings)
    groups = [
        each.model_dump(exclude={"demand", "combination_demand"}) for each in simulated.groups
    ]
    group_changes.change(tx, department.id, BookingRulesChange(groups=groups))
    return department.id


if __name__ == "__main__":
    largest = sorted(reference_scenario().departments, key=lambda each: -each.slots_per_day)[:3]
    with production() as (installation, service):
        with service.writing() as tx:
            departments = [add_department(tx, each, random.Random(1)) for each in largest]
        installation.start()
        post = poster(installation)
        searches, bookings, bare, same_day = [], [], [], []
        for number in range(WARM_UP + REQUESTS):
            began = time.perf_counter()
            patient = post("/patients", mrn=f"new {number}", name="New")["id"]
            bare.append(time.perf_counter() - began)
            need = {"patient_id": patient, "priority": 1, "minutes": 1}
            ids = [post("/referrals", department_id=each, **need)["id"] for each in departments]
            began = time.perf_counter()
            request = post("/booking-requests", referral_ids=ids)["result"]
            same_day.append(request["options"][0]["same_day"])
            searches.append(time.perf_counter() - began)
            began = time.perf_counter()
            post(f"/booking-requests/{request['id']}/book", option=1)
            bookings.append(time.perf_counter() - began)
    sizes = ", ".join(str(each.slots_per_day) for each in largest)
    heading(
        f"Three departments of {sizes} slots a day", "request", "median ms", "95th percentile ms"
    )
    timings("options, held", searches[WARM_UP:])
    timings("booking one", bookings[WARM_UP:])
    timings("adding a patient, for scale", bare[WARM_UP:])
    print(f"\n{sum(same_day[WARM_UP:])} of {REQUESTS} searches found a combination.")
