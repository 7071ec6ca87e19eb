"""Random days at a desk: whatever is edited, booked and called, the rules hold."""

from contextlib import suppress
from datetime import time

import pytest
from hypothesis import HealthCheck, event, example, given, settings
from hypothesis import strategies as st
from sqlalchemy import select

from slotcall.common.errors import Refusal
from slotcall.core.booking import appointments, referral_changes, series, visit_type_changes
from slotcall.core.booking.blocks import free_blocks
from slotcall.core.booking.schemas import AppointmentIn, CancellationIn, PlaceIn, SeriesIn
from slotcall.core.departments import records, visit_types
from slotcall.core.departments.schemas import (
    DepartmentChange,
    DepartmentIn,
    ResourceChange,
    ResourceIn,
    VisitTypeChange,
    VisitTypeIn,
)
from slotcall.core.hours import closures, reopening, resource_changes, weekly
from slotcall.core.hours.schemas import ClosureIn, WeeklyHoursIn
from slotcall.core.patients.models import Patient
from slotcall.core.referrals import availability, referrals
from slotcall.core.referrals.models import Referral
from slotcall.core.referrals.schemas import AvailabilityIn, ReferralChange, ReferralIn
from slotcall.features.calls import answers, closing, opening, previews, queries, rule_changes
from slotcall.features.calls.models import Call
from slotcall.features.calls.rule_schemas import RulesChange
from slotcall.features.calls.schemas import BidIn, CallIn, Choice
from slotcall.features.lifecycle import deaths, department_changes, merging
from tests.support.clinic import ZONE, at, broken_rules

pytestmark = pytest.mark.slow

DAYS, PEOPLE, SCANNERS, CARDIAC = (1, 2, 3, 4), 6, (1, 2), 1
who, day, scanner = st.integers(1, PEOPLE), st.sampled_from(DAYS), st.sampled_from(SCANNERS)
days, hour = st.lists(day, min_size=1, max_size=3, unique=True), st.sampled_from([9, 9.5])
limits = st.sampled_from(
    [
        *({"on_hold": each} for each in (True, False)),
        *({"resource_ids": [each]} for each in SCANNERS),
        {"not_before": at(3, 9).date()},
        {"movable": False},
        {"visit_type_id": CARDIAC, "minutes": 30},
    ]
)


def action(name, *details):
    return st.tuples(st.just(name), *details)


book = action("book", who, scanner, day, hour, st.just(None))
bid = action("bid", who, days)
edit = st.one_of(
    action("book", who, scanner, day, st.sampled_from([9, 10, 20]), st.just("A reason")),
    action("limit", who, limits),
    action("set_hours", scanner, days, st.sampled_from([[], [], [CARDIAC]])),
    action("close", scanner, day),
    action("change_type", st.sampled_from([{"after_minutes": 30}, {"resource_ids": [2]}])),
    action("retire", scanner, st.booleans()),
    action("book_series", who, scanner, hour),
    st.sampled_from([("reopen",), ("rezone",), ("merge",)]),
    action("die", who),
    action("reinstate", who),
)
usual = st.one_of(book, bid, action("cancel", who), action("state", who, days))
steps = st.lists(
    st.sampled_from([usual, bid, edit]).flatmap(lambda kind: kind), min_size=4, max_size=12
)
rounds = st.lists(st.tuples(steps, st.lists(edit, max_size=2)), min_size=1, max_size=3)


class Desk:
    """A department, and a plain record of its rules and of what each patient has agreed to.

    Referral n is patient n's.
    """

    def __init__(self, service, own_rules, visits):
        self.service, self.answered, self.stated, self.gave_up = service, {}, {}, set()
        self.hours, self.closed, self.retired, self.zone = {}, {}, set(), ZONE
        with service.writing() as tx:
            records.add_department(tx, DepartmentIn(name="D", timezone=ZONE.key, slot_minutes=30))
            visit_types.add(tx, VisitTypeIn(department_id=1, name="Cardiac", minutes=30))
            for each in SCANNERS:
                records.add_resource(tx, ResourceIn(department_id=1, name=f"MRI {each}"))
            self.set_hours(tx, 1, DAYS, []), self.set_hours(tx, 2, DAYS[::2], [])
            rule_changes.change(tx, 1, own_rules)
            for number, (priority, minutes) in enumerate(visits, 1):
                tx.db.add(Patient(mrn=str(number), name="P", email="p@example.org"))
                need = {"priority": priority, "minutes": minutes}
                referrals.add(tx, ReferralIn(patient_id=number, department_id=1, **need))

    def do(self, name, *details):
        before = self.calendar()
        with suppress(Refusal), self.service.writing() as tx:
            getattr(self, name)(tx, *details)
            event(name)
        if "A reason" not in details:
            self.check_placings(before)

    def book(self, tx, referral, resource, day, hour, reason):
        place = {"resource_id": resource, "start": at(day, hour), "override_reason": reason}
        if present := tx.get(Referral, referral).appointment:
            left = present.start
            if appointments.move(tx, present.id, PlaceIn(**place)).start != left:
                self.gave_up.add((referral, left))
        else:
            appointments.book(tx, AppointmentIn(referral_id=referral, **place))
        self.stated.pop(referral, None)

    def book_series(self, tx, referral, resource, hour):
        place = {"resource_id": resource, "start": at(1, hour)}
        series.book(tx, SeriesIn(referral_id=referral, count=2, every_days=2, **place))

    def cancel(self, tx, referral):
        if present := tx.get(Referral, referral).appointment:
            appointments.cancel(tx, present.id, CancellationIn())
            self.gave_up.add((referral, present.start))

    def bid(self, tx, referral, days):
        answers.admit(tx, referral)
        answers.bid(
            tx, referral, BidIn(choices=[Choice(start=at(d, 6), end=at(d, 23)) for d in days])
        )
        self.answered[referral] = days
        self.gave_up = {each for each in self.gave_up if each[0] != referral}

    def state(self, tx, referral, days):
        period = {"first_day": at(0, 9).date(), "last_day": at(6, 9).date()}
        stated = AvailabilityIn(weekdays=days, times_of_day=["morning"], notice_hours=0, **period)
        availability.state(tx, referral, stated)
        self.stated[referral] = days

    def limit(self, tx, referral, change):
        referral_changes.change(tx, referral, ReferralChange(**change))

    def set_hours(self, tx, resource, days, kept_for):
        period = {"start": time(9), "end": time(10), "visit_type_ids": kept_for}
        periods = [period | {"weekday": each} for each in days]
        weekly.put(tx, resource, WeeklyHoursIn(periods=periods, weeks_ahead=1))
        self.hours[resource] = dict.fromkeys(days, kept_for)

    def close(self, tx, resource, day):
        span = {"start": at(day, 0), "end": at(day, 24), "reason": "Repair", "displace": True}
        closure, _ = closures.add(tx, ClosureIn(department_id=1, resource_id=resource, **span))
        self.closed[closure.id] = resource, day

    def reopen(self, tx):
        if self.closed:
            reopening.reopen(tx, self.closed.popitem()[0])

    def rezone(self, tx):
        changed = department_changes.change_department(tx, 1, DepartmentChange(timezone="Chicago"))
        self.zone = changed.zone

    def change_type(self, tx, change):
        visit_type_changes.change(tx, CARDIAC, VisitTypeChange(**change))

    def retire(self, tx, resource, hands_over):
        fate = {"successor_id": 3 - resource if hands_over else None, "displace": True}
        if resource in self.retired:
            fate = {}
        resource_changes.change(tx, resource, ResourceChange(active=not fate, **fate))
        self.retired ^= {resource}

    def die(self, tx, referral):
        deaths.record(tx, tx.get(Referral, referral).patient_id)

    def merge(self, tx):
        merging.merge(tx, 1, 2)

    def reinstate(self, tx, referral):
        deaths.take_back(tx, tx.get(Referral, referral).patient_id)
        referral_changes.reinstate(tx, referral)

    def open_call(self, tx):
        opening.open_call(tx, CallIn(department_id=1, closes_at=at(0, 18)))

    def hold_round(self, edits_before_approval):
        before = self.calendar()
        with self.service.writing() as tx:
            if not (call := queries.under_way(tx, 1)):
                return
            closing.close(tx, call.id)
        while self.awaits_approval(call.id):
            for each in edits_before_approval:
                self.do(*each)
            before, edits_before_approval = self.calendar(), []
            try:
                with self.service.writing() as tx:
                    previews.approve(tx, call.id, previews.latest(tx, call).id)
            except previews.ProposalOutdated:
                with self.service.writing() as tx:
                    closing.close(tx, call.id)
        self.check_round(before)
        self.answered.clear()

    def awaits_approval(self, call_id):
        with self.service.reading() as tx:
            call = tx.get(Call, call_id)
            assert call.awaits_approval or call.status == "applied"
            return call.awaits_approval

    def calendar(self):
        with self.service.reading() as tx:
            booked = (each for each in tx.db.scalars(select(Referral)) if each.appointment)
            return {each.id: each.appointment for each in booked}

    def kept_for(self, resource, start):
        """None if the slot should not be on offer at all."""
        local = start.astimezone(self.zone)
        is_shut = resource in self.retired or (resource, local.weekday()) in self.closed.values()
        return None if is_shut or local.hour != 9 else self.hours[resource].get(local.weekday())

    def slots_of(self, block):
        slot = at(0, 0.5) - at(0, 0)
        starts = (block.start + n * slot for n in range((block.end - block.start) // slot))
        return [self.kept_for(block.resource_id, start) for start in starts]

    def check_placings(self, before):
        """Return the appointments that are new, or somewhere new."""
        after = self.calendar()
        placed = [
            a for n, a in after.items() if n not in before or before[n].block[:2] != a.block[:2]
        ]
        for each in placed:
            referral, visit_type = each.referral, each.referral.visit_type
            for allowed in (referral.resource_ids, visit_type and visit_type.resource_ids):
                assert each.resource_id in (allowed or SCANNERS)
            assert (referral.on_hold, referral.patient.deceased) == (False, False)
            assert each.start.date() >= (referral.not_before or each.start.date())
            kept = self.slots_of(each.block)
            assert 30 * len(kept) == referral.minutes + (
                visit_type.after_minutes if visit_type else 0
            )
            assert all(types in ([], [referral.visit_type_id]) for types in kept)
        with self.service.reading() as tx:
            assert not [block for block in free_blocks(tx, 1) if None in self.slots_of(block)]
        return placed

    def check_round(self, before):
        assert before.keys() <= self.calendar().keys()
        for each in self.check_placings(before):
            number, weekday = each.referral_id, each.start.astimezone(self.zone).weekday()
            sooner = number not in before or each.start < before[number].start
            stated = self.stated.pop(number, [])
            assert weekday in self.answered.get(number, []) or (sooner and weekday in stated)
            assert each.referral.movable or number not in before
            assert each.referral.series_id is None
            assert (number, each.start) not in self.gave_up
            event("a round placed someone")
        assert broken_rules(self.service) == []


@settings(max_examples=25, suppress_health_check=list(HealthCheck))
@given(
    st.builds(
        RulesChange,
        chains=st.sampled_from([True, True, False]),
        strict_priority=st.booleans(),
        needs_approval=st.booleans(),
    ),
    st.tuples(*[st.tuples(st.integers(1, 3), st.sampled_from([30, 30, 60]))] * PEOPLE),
    st.lists(book, min_size=3, max_size=8),
    rounds,
)
@example(
    own_rules=RulesChange(chains=True),
    visits=((1, 60),) * PEOPLE,
    bookings=[("book", person, 1, person + 1, 9, None) for person in (1, 2, 3)],
    rounds=[([("bid", 1, [1]), ("bid", 2, [2]), ("state", 3, [3]), ("bid", 4, [4])], [])],
).via("a chain")
@example(
    own_rules=RulesChange(needs_approval=True),
    visits=((1, 30),) * PEOPLE,
    bookings=[("rezone",), ("book_series", 1, 1, 10), ("book", 2, 2, 3, 10, None), ("die", 3)],
    rounds=[
        (
            [("bid", 2, [1]), ("bid", 4, [3]), ("bid", 5, [2]), ("limit", 5, {"on_hold": True})],
            [("limit", 5, {"on_hold": False}), ("reinstate", 3)],
        ),
        ([("set_hours", 1, [2], []), ("cancel", 1), ("retire", 2, True), ("state", 3, [2])], []),
    ],
).via("the edits that chance seldom gets through")
def test_nobody_is_placed_against_a_rule_or_their_answer_and_no_closed_time_is_offered(
    box, own_rules, visits, bookings, rounds
):
    box.reset()
    desk = Desk(box.service, own_rules, visits)
    for each in bookings:
        desk.do(*each)
    for steps, late_edits in rounds:
        for each in [("open_call",), *steps]:
            desk.do(*each)
        desk.hold_round(late_edits)
    assert broken_rules(box.service) == []
