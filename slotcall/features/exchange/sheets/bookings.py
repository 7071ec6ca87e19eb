"""A diary's new appointments, which are written in bulk."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import time
from typing import NamedTuple
from uuid import uuid4

from sqlalchemy import select

from slotcall.common.errors import Invalid
from slotcall.common.fields import patients_minutes
from slotcall.core.audit import log
from slotcall.core.booking import letters, seating, together
from slotcall.core.booking.blocks import Taken
from slotcall.core.booking.models import Slot
from slotcall.core.booking.placing import Placed
from slotcall.core.departments.models import Block
from slotcall.core.referrals import availability
from slotcall.core.referrals.models import Appointment, Referral, ReferralStatus
from slotcall.core.store.bulk import insert_all, update_all
from slotcall.core.store.db import Json, in_parts
from slotcall.features.exchange import mirror, waits
from slotcall.features.exchange.identity import Found
from slotcall.features.exchange.people import Person
from slotcall.features.exchange.sheets import referral_rows
from slotcall.features.exchange.sheets.diary import Diary, Line, Place
from slotcall.features.exchange.sheets.importer import (
    FURTHEST,
    Importer,
    Outcome,
    pair_up,
    reference_of,
)
from slotcall.features.exchange.sheets.people import People, changed
from slotcall.features.exchange.sheets.referral_rows import LIMITS, ReferralRows, is_same_exam
from slotcall.features.exchange.statuses import State

NIGHT_ENDS = time(6)
_ADVICE = "To follow the file, keep in step with it."


class _Booking(NamedTuple):
    person: Person
    referral: Json
    """With an `id` if it is on the waiting list."""
    place: Place
    reference: str | None
    state: State


class Bookings:
    def __init__(
        self, importer: Importer, people: People, rows: ReferralRows, diary: Diary
    ) -> None:
        self._importer, self._tx = importer, importer.tx
        self._people, self._rows, self._diary = people, rows, diary
        self._new: list[_Booking] = []
        self._in_file: dict[Person, list[tuple[Block, str | None]]] = defaultdict(list)
        """With their exams, from the rows so far."""
        self._clashing: set[Person] = set()
        self._waiting: dict[tuple[int, int], list[Json]] = defaultdict(list)
        ids = Referral.id, Referral.patient_id, Referral.department_id
        own = select(*ids, *referral_rows.STORED, Referral.dropped_at)
        own = own.where(waits.may_be_booked(self._tx.now))
        own = own.order_by(Referral.dropped_at.is_not(None), Referral.id)
        for part in in_parts(people.stored):
            for each in self._tx.db.execute(own.where(Referral.patient_id.in_(part))):
                stored = each._asdict() | {"status": ReferralStatus.WAITING}
                self._waiting[each.patient_id, each.department_id].append(stored)

    def take(self, found: Found, line: Line, place: Place) -> Outcome:
        person, row, exam = found.person, line.row, line.row.get("note")
        earlier = self._in_file.get(person, ())
        if any(at[:2] == place.lasting(0)[:2] and is_same_exam(exam, its) for at, its in earlier):
            return changed(person, self._people.keep(found, row))
        match = self._waiting_for(person, line, place)
        referral = self._rows.merged(match, row, line.given, place.department)
        block = place.lasting(referral["minutes"])
        if block.end <= self._tx.now:
            return Outcome("passed_over", f"{person} on {place} is in the past")
        self.require_a_time(place)
        self._require_room(person, place, block)
        self._people.keep(found, row)
        self.count_in(person, block, exam)
        self._new.append(_Booking(person, referral, place, reference_of(row), line.state))
        if match:
            self._waiting[person.id, place.department.id].remove(match)
            self._rows.change(match, match | {name: referral[name] for name in (*LIMITS, "note")})
        else:
            self.warn_of_others(person, line, place)
        return Outcome(
            "added", f"Book {person} on {place}{', from the waiting list' * bool(match)}"
        )

    def count_in(self, person: Person, block: Block, exam: str | None) -> None:
        if any(_at_once(each, block) for each, _ in self._in_file[person]):
            self._clashing.add(person)
        self._in_file[person].append((block, exam))

    def require_a_time(self, place: Place) -> None:
        """Exports write midnight for a time that is not set, and people 2:30 for the afternoon."""
        if place.start > self._tx.now + FURTHEST:
            raise Invalid(f"{place} is over five years away.")
        local, block = place.start.astimezone(place.department.zone).time(), place.lasting(1)
        if local < NIGHT_ENDS and not Taken(self._tx, block[:1], *block[1:]).within(block):
            if local == time.min:
                raise Invalid(
                    f"The date has no time, or 00:00, when {place.resource.name} has no slots."
                )
            self._importer.warn(
                f"{place} is at night. Check that it is not meant for the afternoon."
            )

    def warn_of_others(self, person: Person, line: Line, place: Place) -> None:
        """The visit may be one of these under another name, or moved from a day not covered."""
        diary = self._diary
        waiting = self._could_be(person, line, place)
        doubts = [f"waiting for {each['note']}" for each in waiting if not each["dropped_at"]]
        doubts += (
            f"booked on {diary.place_of(each)}"
            for each in diary.by_patient.get(person.id, ())
            if each.is_open
            and each.department_id == place.department.id
            and each.start > self._tx.now
            and not (each.appointment_id in diary.matched or diary.covers(each))
        )
        if doubts:
            self._importer.warn(f"{person} has a new visit, and is still {doubts[0]}. Check both.")

    def count_overbooked(self) -> int:
        """The rows that begin before another patient's has ended."""
        rows = ((block, id(who)) for who, own in self._in_file.items() for block, _ in own)
        count, last, whose = 0, Block(0, self._tx.now, self._tx.now), 0
        for block, who in sorted(rows):
            count += block.overlaps(last) and who != whose
            if block.resource_id != last.resource_id or block.end > last.end:
                last, whose = block, who
        return count

    def write(self) -> None:
        tx, new = self._importer.mirroring, self._new
        referral_ids = [n for part in in_parts(new) for n in self._write_referrals(part)]
        waiting = (each.referral["id"] for each in new if "id" in each.referral)
        ended = {number for part in in_parts(waiting) for number in availability.end(tx, part)}
        ids = insert_all(tx, Appointment, map(self._as_row, new, referral_ids))
        places = (each.place.lasting(each.referral["minutes"])._asdict() for each in new)
        log.record_all(tx, "appointment.imported", dict(zip(ids, places, strict=True)))
        touched = seating.seat(tx, (each.place.lasting(each.referral["minutes"]) for each in new))
        plain = {n for n, each in zip(ids, new, strict=True) if not _has_limits(each.referral)}
        self._rows.settle(self._to_review(touched, plain))
        for part in () if tx.silent else in_parts(ids):
            ahead = select(Appointment).where(Appointment.id.in_(part), Appointment.start > tx.now)
            for each in tx.db.scalars(ahead).all():
                letters.send_placed(tx, [Placed(each, None, each.referral_id in ended)])
            tx.db.flush()
        for number, booking in zip(ids, new, strict=True):
            if booking.state in mirror.ATTENDANCE:
                mirror.mark(tx, tx.get(Appointment, number), booking.state)

    def _could_be(self, person: Person, line: Line, place: Place) -> list[Json]:
        own = self._waiting.get((person.id, place.department.id), ())
        return [w for w in own if self._rows.could_be(w, line.row, line.given, place.resource.id)]

    def _waiting_for(self, person: Person, line: Line, place: Place) -> Json | None:
        pairs = pair_up(
            [line.row.get("note")],
            self._could_be(person, line, place),
            lambda exam, each: waits.note_key(exam) == waits.note_key(each["note"]),
            lambda exam, each: is_same_exam(exam, each["note"]),
        )
        return pairs[0][1] if pairs else None

    def _require_room(self, person: Person, place: Place, block: Block) -> None:
        """The file may overbook. A plain import must not, over a visit that the file lacks."""
        diary = self._diary
        at_once = [
            each.appointment_id
            for each in diary.by_patient.get(person.id, ())
            if not each.is_cancelled and _at_once(diary.place_of(each).lasting(each.minutes), block)
        ]
        if not self._importer.in_step:
            if diary.is_taken(block):
                raise Invalid(
                    f"{place} is already taken, by a visit that is not there in the file. {_ADVICE}"
                )
            if not diary.staying.issuperset(at_once):
                raise Invalid(f"{person} has another appointment here at that time. {_ADVICE}")
        self._clashing |= {person} if at_once else set()

    def _write_referrals(self, part: Sequence[_Booking]) -> list[int]:
        booked: Json = {"status": ReferralStatus.BOOKED, "displaced_at": None}
        booked |= {"listed": False, "dropped_at": None}
        waiting = {
            each.referral["id"]: booked | {"minutes": each.referral["minutes"]}
            for each in part
            if "id" in each.referral
        }
        update_all(self._tx, Referral, waiting)
        new = (
            each.referral | booked | {"patient_id": each.person.id}
            for each in part
            if "id" not in each.referral
        )
        ids = iter(insert_all(self._tx, Referral, new))
        return [each.referral.get("id") or next(ids) for each in part]

    def _as_row(self, booking: _Booking, referral_id: int) -> Json:
        kind, place = self._rows.types.get(booking.referral["visit_type_id"]), booking.place
        after = kind.after_minutes if kind else 0
        minutes = patients_minutes(
            booking.referral["minutes"], after, place.department.slot_minutes
        )
        own = {"referral_id": referral_id, "uid": str(uuid4()), "reference": booking.reference}
        return place.lasting(minutes)._asdict() | own | {"irregular": True, "in_master": True}

    def _to_review(self, touched: set[int], plain: set[int]) -> set[int]:
        """Referrals. Most new visits have no limits and ordinary slots, and so break no rule."""
        tx, found = self._tx, set[int]()
        special = select(Slot.appointment_id).where(Slot.extra | Slot.visit_type_ids.is_not(None))
        plain -= {*tx.db.scalars(special.where(Slot.end > tx.now))}
        seated = select(Appointment.id, Appointment.referral_id, Appointment.irregular)
        for part in in_parts(touched):
            rows = tx.db.execute(seated.where(Appointment.id.in_(part)))
            found |= {each.referral_id for each in rows if each.irregular or each.id not in plain}
            tied = select(Referral).join(Appointment).where(Referral.together.is_not(None))
            tied_now = tx.db.scalars(tied.where(Appointment.id.in_(part))).all()
            found |= {each.referral_id for each in together.partners(tx, tied_now)}
        for part in in_parts(each.id for each in self._clashing):
            found |= {*tx.db.scalars(select(Referral.id).where(Referral.patient_id.in_(part)))}
        return found


def _has_limits(referral: Json) -> bool:
    return bool(referral["due_on"]) or any(referral[name] != LIMITS[name] for name in LIMITS)


def _at_once(one: Block, other: Block) -> bool:
    return one.start < other.end and other.start < one.end
