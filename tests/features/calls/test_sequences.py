"""Random days at a desk: whatever happens in whatever order, the promises hold."""

from contextlib import suppress
from datetime import timedelta
from itertools import count, pairwise

from hypothesis import HealthCheck, event, example, given, settings
from hypothesis import strategies as st
from sqlalchemy import select

from slotcall.common.errors import Refusal
from slotcall.core.booking import appointments, slots
from slotcall.core.booking.models import Slot
from slotcall.core.booking.schemas import AppointmentIn, CancellationIn, SpanIn
from slotcall.core.departments import records
from slotcall.core.departments.schemas import DepartmentIn, ResourceIn
from slotcall.core.patients.models import Patient
from slotcall.core.referrals import availability
from slotcall.core.referrals.models import Referral
from slotcall.core.referrals.schemas import AvailabilityIn
from slotcall.features.calls import answers, closing, opening, queries, rules
from slotcall.features.calls.models import Call
from slotcall.features.calls.rule_schemas import RulesChange
from slotcall.features.calls.schemas import BidIn, CallIn, Choice
from tests.support.clinic import ZONE, at

DAYS, PEOPLE = (1, 2, 3, 4), 6
who, day = st.integers(0, PEOPLE - 1), st.sampled_from(DAYS)
days = st.lists(day, min_size=1, max_size=3, unique=True)
book = st.tuples(st.just("book"), who, day, st.sampled_from([9, 9.5]))
bid = st.tuples(st.just("bid"), who, days)
step = st.one_of(
    book, bid, bid, st.tuples(st.just("cancel"), who), st.tuples(st.just("state"), who, days)
)
rounds = st.lists(st.lists(step, min_size=4, max_size=10), min_size=1, max_size=3)
_numbers = count()


class Desk:
    """A department of its own, and a plain record of what each patient has agreed to."""

    def __init__(self, service, own_rules, visits):
        self.service, self.answered, self.stated = service, {}, {}
        name = f"D{next(_numbers)}"
        with service.writing() as tx:
            details = DepartmentIn(name=name, timezone=ZONE.key, slot_minutes=30)
            self.department = records.add_department(tx, details).id
            resource = ResourceIn(department_id=self.department, name="MRI")
            self.scanner = records.add_resource(tx, resource).id
            rules.change(tx, self.department, own_rules)
            for each in DAYS:
                slots.add(tx, SpanIn(resource_id=self.scanner, start=at(each, 9), end=at(each, 10)))
            patients = [Patient(mrn=f"{name}-{n}", name="P") for n in range(PEOPLE)]
            referrals = [
                Referral(
                    patient=patient,
                    department_id=self.department,
                    priority=priority,
                    minutes=minutes,
                    referred_on=at(0, 9).date(),
                )
                for patient, (priority, minutes) in zip(patients, visits, strict=True)
            ]
            tx.db.add_all(referrals)
            tx.db.flush()
            self.ids = [referral.id for referral in referrals]

    def do(self, action, person, *details):
        with suppress(Refusal), self.service.writing() as tx:
            getattr(self, action)(tx, self.ids[person], *details)

    def book(self, tx, referral, day, hour):
        place = AppointmentIn(referral_id=referral, resource_id=self.scanner, start=at(day, hour))
        appointments.book(tx, place)
        self.stated.pop(referral, None)

    def cancel(self, tx, referral):
        if present := tx.get(Referral, referral).appointment:
            appointments.cancel(tx, present.id, CancellationIn())

    def bid(self, tx, referral, days):
        answers.admit(tx, referral)
        mornings = [Choice(start=at(each, 8), end=at(each, 12)) for each in days]
        answers.bid(tx, referral, BidIn(choices=mornings))
        self.answered[referral] = days

    def state(self, tx, referral, days):
        period = {"first_day": at(0, 9).date(), "last_day": at(6, 9).date()}
        stated = AvailabilityIn(weekdays=days, times_of_day=["morning"], notice_hours=0, **period)
        availability.state(tx, referral, stated)
        self.stated[referral] = days

    def open(self):
        with suppress(Refusal), self.service.writing() as tx:
            opening.open_call(tx, CallIn(department_id=self.department, closes_at=at(0, 18)))

    def close(self):
        before = self.calendar()
        with self.service.writing() as tx:
            if not (call := queries.under_way(tx, self.department)):
                return
            closing.close(tx, call.id)
        with self.service.reading() as tx:
            assert tx.get(Call, call.id).status == "applied"
        after = self.calendar()
        assert before.keys() <= after.keys()
        for referral, start in after.items() - before.items():
            weekday = start.astimezone(ZONE).weekday()
            sooner = referral not in before or start < before[referral]
            stated = self.stated.pop(referral, [])
            assert weekday in self.answered.get(referral, []) or (sooner and weekday in stated)
            event("into vacated time" if start in before.values() else "into free time")
        self.answered.clear()

    def calendar(self):
        """Each referral's start, once the slots are known to agree with the appointments."""
        with self.service.reading() as tx:
            referrals = [tx.get(Referral, each) for each in self.ids]
            assert all((each.status == "booked") == bool(each.appointment) for each in referrals)
            booked = sorted(filter(None, (r.appointment for r in referrals)), key=lambda a: a.start)
            assert all(first.end <= second.start for first, second in pairwise(booked))
            held = select(Slot.start, Slot.appointment_id).where(
                Slot.resource_id == self.scanner, Slot.appointment_id.is_not(None)
            )
            assert dict(tx.db.execute(held).all()) == {
                each.start + timedelta(minutes=30 * n): each.id
                for each in booked
                for n in range(each.referral.size)
            }
            return {each.referral_id: each.start for each in booked}


@settings(max_examples=20, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.builds(
        RulesChange, chains=st.sampled_from([True, True, False]), strict_priority=st.booleans()
    ),
    st.tuples(*[st.tuples(st.integers(1, 3), st.sampled_from([30, 30, 60]))] * PEOPLE),
    st.lists(book, min_size=3, max_size=8),
    rounds,
)
@example(
    own_rules=RulesChange(chains=True),
    visits=((1, 60),) * PEOPLE,
    bookings=[("book", 0, 2, 9), ("book", 1, 3, 9), ("book", 2, 4, 9)],
    rounds=[[("bid", 0, [1]), ("bid", 1, [2]), ("state", 2, [3]), ("bid", 3, [4])]],
).via("a chain of four")
def test_nobody_is_double_booked_dropped_or_moved_outside_their_answer(
    service, own_rules, visits, bookings, rounds
):
    desk = Desk(service, own_rules, visits)
    for each in bookings:
        desk.do(*each)
    for steps in rounds:
        desk.open()
        for each in steps:
            desk.do(*each)
        desk.close()
