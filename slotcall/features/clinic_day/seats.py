"""Where and when each of a day's patients may be put, given the calendar and their own diary."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime, timedelta
from math import ceil, sqrt
from typing import NamedTuple

from sqlalchemy import select, union_all

from slotcall.common.errors import Invalid
from slotcall.common.fields import MINUTES_PER_DAY, slots_needed
from slotcall.core.booking.blocks import merge
from slotcall.core.booking.slots import LONGEST_SLOT
from slotcall.core.departments.models import Block, Department
from slotcall.core.patients.models import Engagement
from slotcall.core.referrals.models import Appointment, AppointmentStatus, Referral
from slotcall.core.store.service import Transaction
from slotcall.features.clinic_day import listing
from slotcall.features.clinic_day.models import ClinicDay, Visit
from slotcall.features.clinic_day.rooms import Rooms

TIME_BETWEEN = timedelta(minutes=30)
"""Kept between a clinic visit and the patient's other visits, for a queue and a walk."""
MINUTE = timedelta(minutes=1)


class Seat(NamedTuple):
    """For one patient, or for one that is yet to be booked."""

    pathway: str
    first: datetime
    last: datetime
    resource_id: int | None
    """None if the day is in no calendar."""
    visit: Visit | None = None
    stays: str | None = None
    """Why their appointment cannot move, if so."""


class Seating:
    def __init__(self, tx: Transaction, day: ClinicDay) -> None:
        self._tx, self._day, department_id = tx, day, day.clinic.department_id
        self.department = tx.get(Department, department_id) if department_id else None
        self.types = listing.types_of(tx, day.clinic)
        self.booked = listing.booked_during(tx, [day])[day.id]
        by_id = {each.id: each for each in self.booked}
        self.bookings = {
            v: by_id[v.appointment_id] for v in day.visits if v.appointment_id in by_id
        }
        booked_on = {each.resource_id for each in self.bookings.values()}
        self.rooms = Rooms(tx, day, self.types, booked_on)
        self._runs = self.rooms.runs
        is_all = day.clinic.resource_ids or not booked_on
        self._used = booked_on | {each.resource_id for each in self._runs if is_all}
        self._busy = self._elsewhere()

    def time(self, seats: Iterable[Seat] = ()) -> list[Block]:
        """What adopting a schedule for these would hold."""
        used = self._used.union(filter(None, (each.resource_id for each in seats)))
        return [Block(number, self._day.start, self._day.end) for number in sorted(used)]

    def unlisted(self, seats: Iterable[Seat] = ()) -> list[Appointment]:
        """Other patients who are booked in that time. No search has counted them."""
        listed, time = (
            {each.patient_id for each in self._day.visits if not each.told},
            self.time(seats),
        )
        return [
            each
            for each in self.booked
            if any(map(each.visit.overlaps, time))
            and each.referral.patient_id not in listed
            and not each.referral.inpatient
        ]

    def length(self, pathway: str) -> timedelta:
        """Of an opening for it: whole slots, and enough for any of its visit types."""
        slot = self.department.slot_minutes if self.department else 1
        own = [each.minutes + each.after_minutes for each in self.types.get(pathway, [])]
        return MINUTE * slot * slots_needed(max(own, default=self.minutes(pathway)), slot)

    def minutes(self, pathway: str, deviations: float = 0) -> int:
        steps = self._day.clinic.pathways.get(pathway, [])
        spread = sqrt(sum(step["sd_minutes"] ** 2 for step in steps))
        total = sum(step["mean_minutes"] for step in steps) + deviations * spread
        return min(max(1, ceil(total)), MINUTES_PER_DAY)

    def seats(self, spare: Mapping[str, int]) -> dict[str, Seat]:
        """By the name that the engine knows."""
        return dict(self._seats(spare))

    def is_elsewhere(self, visit: Visit, start: datetime) -> bool:
        end = start + MINUTE * self.minutes(visit.pathway)
        return any(each.start < end and start < each.end for each in self._busy[visit.patient_id])

    def stays(self, visit: Visit) -> str | None:
        if not (booking := self.bookings.get(visit)):
            return None
        referral, day = booking.referral, self._day
        near = (each.start < day.end + LONGEST_SLOT / 2 for each in self._busy[visit.patient_id])
        is_fixed = not referral.movable or (referral.visit_type and not referral.visit_type.movable)
        causes = {
            "they have come": booking.status is not AppointmentStatus.BOOKED,
            "it was booked with other visits that day": referral.together and any(near),
            "it is marked “leave where it is”": is_fixed,
            "the referral is on hold": referral.on_hold,
            "a change to it is unsettled with the master schedule": referral.write_back,
        }
        return next((words for words, holds in causes.items() if holds), None)

    def _seats(self, spare: Mapping[str, int]) -> Iterator[tuple[str, Seat]]:
        runs = {visit: self._run_of(booking) for visit, booking in self.bookings.items()}
        load = Counter[Block]()
        for visit, booked_in in runs.items():
            load[booked_in] += self.minutes(visit.pathway)
        for visit in self._day.visits:
            run = runs.get(visit) or (
                None if visit.told else self._emptiest(visit.pathway, load, visit)
            )
            yield str(visit.id), self._seat(visit, run)
        wanted = (name for name, count in spare.items() for _ in range(count))
        for number, pathway in enumerate(wanted, 1):
            if not (self.types.get(pathway) and (run := self._emptiest(pathway, load))):
                raise Invalid(
                    f"There is nowhere to leave room for {pathway}. It needs a visit type, and "
                    "slots in the day's hours. If it has both, say where the clinic runs, under "
                    "Edit the clinic.",
                    field="spare",
                )
            last = max(run.start, run.end - self.length(pathway))
            yield f"spare {number}", Seat(pathway, run.start, last, run.resource_id)

    def _seat(self, visit: Visit, run: Block | None) -> Seat:
        """Staff's own limits outrank the time between visits, and nobody's visits change order."""
        day, booking = self._day, self.bookings.get(visit)
        length = booking.referral.length if booking else self.length(visit.pathway)
        first, last = (run.start, max(run.start, run.end - length)) if run else (day.start, day.end)
        first = visit.fixed_at or max(first, visit.earliest_at or first)
        last = visit.fixed_at or min(last, visit.latest_at or last)
        resource_id, stays = run and run.resource_id, self.stays(visit)
        roomy = max(length, MINUTE * self.minutes(visit.pathway, 2) + TIME_BETWEEN), TIME_BETWEEN
        tight = length if booking else MINUTE * self.minutes(visit.pathway), timedelta()
        must_fit = booking is None or visit.fixed_at or visit.earliest_at or visit.latest_at
        for stay, after in [] if stays else [roomy, tight] if must_fit else [roomy]:
            if free := self._free(visit, first, last, stay, after):
                return Seat(visit.pathway, *free, resource_id, visit)
        if booking is None:
            raise Invalid(
                f"No arrival time is left for {visit.patient.name} ({visit.patient.mrn}), between "
                "their limits, their other visits and the calendar's hours. Change one of those."
            )
        cause = stays or "their limits and other visits leave no other time"
        return Seat(visit.pathway, booking.start, booking.start, resource_id, visit, cause)

    def _free(
        self, visit: Visit, first: datetime, last: datetime, stay: timedelta, after: timedelta
    ) -> tuple[datetime, datetime] | None:
        """The arrivals between their other visits: where they are now, or else the widest."""
        day, busy = self._day, merge(self._busy[visit.patient_id])
        starts = [day.start, *(each.end + after for each in busy)]
        gaps = list(zip(starts, [*(each.start - stay for each in busy), day.end], strict=True))
        if booking := self.bookings.get(visit):
            # One who is booked closer than that need not move, and is moved no closer.
            since, until = gaps[sum(each.start < booking.start for each in busy)]
            gaps = [(min(since, booking.start), max(until, booking.start))]
        gaps = [(max(first, since), min(last, until)) for since, until in gaps]
        block = day.clinic.block_minutes
        usable = [(a, b) for a, b in gaps if day.minute_of(b) // block * block >= day.minute_of(a)]
        return max(usable, key=lambda gap: gap[1] - gap[0], default=None)

    def _run_of(self, booking: Appointment) -> Block:
        """A patient stays on their side of a break, which the engine knows nothing of."""
        whole = Block(booking.resource_id, self._day.start, self._day.end)
        return next(filter(booking.visit.overlaps, self._runs), whole)

    def _emptiest(
        self, pathway: str, load: Counter[Block], visit: Visit | None = None
    ) -> Block | None:
        kinds, minutes = self.types.get(pathway, []), self.minutes(pathway)
        able = [
            run
            for run in self._runs
            if all(
                run.resource_id in (each.resource_ids or [run.resource_id]) for each in kinds[:1]
            )
        ]
        if visit:
            since = visit.fixed_at or visit.earliest_at or self._day.start
            until = visit.fixed_at or visit.latest_at or self._day.end
            able = [run for run in able if since < run.end and run.start <= until]
        run = min(
            able, key=lambda it: (load[it] + minutes) / ((it.end - it.start) / MINUTE), default=None
        )
        load.update({run: minutes} if run else {})
        return run

    def _elsewhere(self) -> defaultdict[int, list[Block]]:
        day = self._day
        patients = [each.patient_id for each in day.visits]
        since, until = day.start - LONGEST_SLOT / 2, day.end + LONGEST_SLOT
        booked = select(Referral.patient_id, Appointment.start, Appointment.end).join(Appointment)
        booked = booked.where(Referral.patient_id.in_(patients), Appointment.stands)
        booked = booked.where(Appointment.id.not_in([each.id for each in self.bookings.values()]))
        engaged = select(Engagement.patient_id, Engagement.start, Engagement.end)
        engaged = engaged.where(Engagement.patient_id.in_(patients))
        engaged = engaged.where(Engagement.source.not_in([each.source for each in day.visits]))
        near = union_all(
            booked.where(Appointment.end > since, Appointment.start < until),
            engaged.where(Engagement.end > since, Engagement.start < until),
        )
        found = defaultdict(list)
        # Past the session, which would hide other departments from staff who are limited to some.
        for patient_id, start, end in self._tx.db.connection().execute(near):
            found[patient_id].append(Block(0, start, end))
        return found
