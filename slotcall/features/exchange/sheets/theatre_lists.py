"""The import of theatre lists."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import date, timedelta

from sqlalchemy import Select, select

from slotcall.common.clock import long_date, wall_time
from slotcall.common.errors import Invalid, Refusal, validated
from slotcall.common.spelling import folded
from slotcall.core.departments.closed import require_open_for
from slotcall.core.departments.models import Surgeon
from slotcall.core.departments.records import departments
from slotcall.core.patients.models import Patient
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction
from slotcall.engines.theatre.problem import MOST_SURGERIES
from slotcall.features.exchange.identity import Found
from slotcall.features.exchange.people import Person
from slotcall.features.exchange.sheets import cells, columns, list_places
from slotcall.features.exchange.sheets.columns import Column
from slotcall.features.exchange.sheets.importer import (
    Importer,
    Outcome,
    day_of,
    reference_of,
    state_of,
)
from slotcall.features.exchange.sheets.listed_days import ListedDay, like_the_last
from slotcall.features.exchange.sheets.people import DETAILS, EXAMPLE, People, changed
from slotcall.features.exchange.sheets.surgery_pairing import TO_COME, Pairing
from slotcall.features.exchange.sheets.surgery_rows import (
    TECHNIQUE,
    SurgeryRows,
    described,
    in_words,
)
from slotcall.features.exchange.sheets.table import Row
from slotcall.features.exchange.statuses import TAKES_TIME, State
from slotcall.features.theatre import surgeries
from slotcall.features.theatre.models import Surgery, TheatreDay
from slotcall.features.theatre.schemas import DayIn, DaySettings, SurgeryChange

_ON_THE_LIST = (*TAKES_TIME, State.WAITING)
_NOT_OVER = timedelta(days=2)
_ROOM = "theatre,theater,or,or suite,operating room,salle,quirofano"
_ORDER = "list order,order on list,position,list position,sequence,seq,running order,ordre,orden"
_PLANNED = "or schedule,planned start,scheduled start,planned time,"


class TheatreLists(Importer):
    columns = (
        columns.DATE.needed(),
        Column("suite", "Suite", "theatre suite"),
        *columns.PATIENT,
        columns.PROCEDURE,
        columns.SURGEON.needed(),
        columns.SPECIALTY,
        columns.MINUTES._replace(read=cells.length),
        Column("sd", "Standard deviation", "sd minutes", cells.length),
        Column("room", "Room", _ROOM, newer=True),
        Column("order", "Order", _ORDER, list_places.position, side=True, newer=True),
        columns.START._replace(also=_PLANNED + columns.START.also, side=True, newer=True),
        *columns.TECHNIQUE,
        Column("note", "Note", "notes,comment,comments,remarks,alerts", cells.remark, newer=True),
        Column("side", "Side", "laterality", cells.remark, exported=False),
        Column("allergies", "Allergies", "allergy", cells.remark, exported=False),
        Column(
            "afternoon",
            "Session",
            "am pm,half day",
            list_places.is_afternoon,
            exported=False,
            side=True,
        ),
        columns.DECEASED.unexported(),
        *columns.STATUSES,
        columns.own_id(
            "case id,case number,case no,booking id,booking ref,surgery id,operation id,"
            "encounter id"
        ),
    )
    example = (
        "2031-03-04",
        "Theatres",
        *EXAMPLE,
        "Hernia repair",
        "Ms Adeyemi",
        "General surgery",
        "70",
        *("20", "Theatre 1", "1", "08:30", "Open", "General", "Left side"),
    )

    def lock(self) -> None:
        tx, days = self.tx, _coming(self.tx).with_only_columns(TheatreDay.id)
        tx.lock_names(["theatre lists"])  # Or two files could each add the same day.
        super().lock()
        listed = tx.db.scalars(select(Surgery.patient_id).where(Surgery.day_id.in_(days))).all()
        tx.lock(Patient, [*listed, *self.patients_of(self.rows)])
        tx.lock(Surgeon, tx.db.scalars(select(Surgeon.id)).all(), shared=True)
        tx.lock(TheatreDay, tx.db.scalars(days).all())

    def load(self) -> None:
        self._people = People(self)
        self._rows = SurgeryRows(self.tx, self.report)
        self._latest = self.tx.db.scalar(
            select(TheatreDay).order_by(TheatreDay.start.desc()).limit(1)
        )
        coming = self.tx.db.scalars(_coming(self.tx).execution_options(populate_existing=True))
        self._days = {day.id: day for day in coming}
        self._stored = {number: ListedDay(day, self.warn) for number, day in self._days.items()}
        self._lists = {(d.date, folded(d.name)): self._stored[d.id] for d in self._days.values()}
        self._seen: set[tuple[Person, date, str]] = set()
        self._cancelling: list[Surgery] = []
        self._moved_to: dict[Surgery, date] = {}
        self._kept: list[tuple[Surgery, str | None, Json]] = []
        self._pairing = Pairing(self._days, self.coverage, self.tx.now)
        self._matches = self._load_matches()
        self._turns = list_places.Turns(self._ordered_rows(), self._matches)

    def take(self, row: Row) -> Outcome:
        state, surgery = state_of(row), self._matches.get(id(row))
        if state not in (*_ON_THE_LIST, State.DEAD):
            return self._take_ended(row, state, surgery)
        found, (when, suite) = self._people.find(row), self._place_of(row)
        if self._people.is_dead(found.person):
            return self._people.take_dead(found, row)
        person, same = found.person, (found.person, when, folded(row["procedure"]))
        if same in self._seen:
            return changed(person, self._people.keep(found, row))
        if surgery and surgery.cancelled:
            return Outcome("differing", f"{self._named(surgery)} is cancelled here, and stays so")
        if surgery and self._pairing.is_there(row, surgery):
            outcome = self._take_again(found, row, surgery)
        elif surgery and not self.in_step:
            moved = f"is still listed, but the file has it on {long_date(when)}, {suite}"
            return Outcome("differing", f"{self._named(surgery)} {moved}")
        else:
            outcome = self._take_new(found, row, when, suite, surgery)
        self._seen.add(same)
        return outcome

    def missing(self) -> Iterator[Outcome]:
        """Only those that such a file has listed: the desk may have added others here."""
        matched, spared = set(self._matches.values()), self._people.spared()
        may_remove = self.may_remove_unlisted()
        for day in self._days.values():
            if day.end > self.tx.now and self.coverage.covers(folded(day.name), day.date):
                for each in (each for each in day.having(*TO_COME) if each.listed):
                    is_gone = each not in matched and each.patient_id not in spared
                    self.coverage.count(day.id, is_going=is_gone)
                    if is_gone:
                        self._cancelling += [each] * may_remove
                        yield self.removal(
                            f"Cancel {self._named(each)}: not in the file",
                            f"{self._named(each)} is not in the file, but is still listed",
                            may=may_remove,
                        )

        if any(each.arrives_at and each.arrives_at > self.tx.now for each in self._cancelling):
            self.note(
                "A patient whom Slotcall gave a time to arrive is told if that no longer holds."
            )

    def write(self) -> None:
        tx = self.tx
        self._people.write()
        self._rows.write()
        for surgery in self._cancelling:
            surgeries.cancel(tx, surgery.id, self._moved_to.get(surgery)).listed = False
        for own in dict.fromkeys([*self._stored.values(), *self._lists.values()]):
            own.write(tx, is_whole=self.in_step)
        for surgery, reference, changes in self._kept:
            if surgeon := changes.pop("surgeon", None):
                changes["surgeon_id"] = surgeon.id
            if room := changes.pop("room", None):
                changes["listed_room_id"] = self._stored[surgery.day_id].room_ids[room]
            if changes:
                surgeries.change(
                    tx, surgery.id, validated(SurgeryChange, **changes), is_copied=True
                )
            surgery.listed = self.is_the_masters or surgery.listed
            surgery.reference = reference or surgery.reference
            tx.db.flush()

    @staticmethod
    def export(tx: Transaction, department_id: int | None) -> Iterable[Json]:
        for day in tx.db.scalars(_coming(tx).order_by(TheatreDay.start)).all():
            for each in day.having("waiting", "sent", "running", "finished"):
                length = (
                    {} if each.learned else {"minutes": each.mean_minutes, "sd": each.sd_minutes}
                )
                people = {name: getattr(each.patient, name) for name in DETAILS[:-1]}
                work = {
                    "procedure": each.procedure,
                    "surgeon": each.surgeon.name,
                    "specialty": each.surgeon.specialty,
                    "room": day.room_names.get(each.listed_room_id or 0),
                    "order": each.listed_order,
                    "start": each.listed_at and wall_time(each.listed_at, day.zone),
                    "approach": each.approach,
                    "anaesthetic": each.anaesthetic,
                    "note": each.note,
                }
                yield {"date": day.date, "suite": day.name} | people | work | length

    def _take_new(
        self, found: Found, row: Row, when: date, suite: str, instead_of: Surgery | None
    ) -> Outcome:
        person, known = found.person, self._lists.get((when, folded(suite)))
        if (day := known.day if known else self._new_day(when, suite)) is None:
            return Outcome("passed_over", f"{long_date(when)} is past: import it as case history")
        own = known or ListedDay(day, self.warn)
        if own.size >= MOST_SURGERIES:
            raise Invalid(f"A day has at most {MOST_SURGERIES} surgeries.")
        (room, at), surgeon = own.place_of(row), self._rows.surgeon(row)
        details = self._rows.duration(row, surgeon, instead_of)
        details |= {"procedure": row["procedure"], "reference": reference_of(row)}
        details |= {name: getattr(instead_of, name, None) for name in (*TECHNIQUE, "note", "place")}
        details |= described(row)
        details |= {"room": room, "listed_at": at, "order": self._turns.places.get(id(row))}
        self._people.keep(found, row)
        self._rows.keep(surgeon)
        self._lists[when, folded(suite)] = own
        own.add(row, person, surgeon, details)
        if instead_of:
            self._cancelling.append(instead_of)
            self._moved_to[instead_of] = when
            return Outcome(
                "updated", f"Move {self._named(instead_of)} to {long_date(when)}, {suite}"
            )
        what = f"{row['procedure']} by {in_words(surgeon)} on {long_date(when)}"
        what += f" at {wall_time(at, own.zone)}" if at else ""
        what += f" in {own.rooms[room]}" if room else ""
        return Outcome("added", f"List {person} for {what}")

    def _take_again(self, found: Found, row: Row, surgery: Surgery) -> Outcome:
        changes, told = Json(), []
        if surgery.status in TO_COME:
            told += self._rows.compare(row, surgery, changes)
            told += self._placed_again(row, surgery, changes)
        others = self._people.keep(found, row)
        self._kept.append((surgery, reference_of(row), changes if self.in_step else {}))
        if told and not self.in_step:
            return Outcome(
                "differing", f"{self._named(surgery)} differs in the file: {', '.join(told)}"
            )
        if "surgeon" in changes:
            self._rows.keep(changes["surgeon"])
        return changed(found.person, told + others)

    def _placed_again(self, row: Row, surgery: Surgery, changes: Json) -> list[str]:
        """Add to `changes`, and say what differs. An empty cell changes nothing."""
        day, own, told = self._days[surgery.day_id], self._stored[surgery.day_id], []
        room, at = own.place_of(row)
        present = list_places.room_key(day.room_names.get(surgery.listed_room_id or 0, ""))
        only = {list_places.room_key(day.room_names[number]) for number in surgery.room_ids}
        if room and only and room not in only:
            self.warn(f"{self._named(surgery)} cannot be in {row['room']}, so keeps its room.")
        elif room and room != present:
            changes["room"] = room
            told.append(f"room to {row['room']}")
        if at and at != surgery.listed_at:
            changes["listed_at"] = at
            told.append(f"time to {wall_time(at, day.zone)}")
        order = self._turns.places.get(id(row))
        if order not in (None, surgery.listed_order):
            changes["listed_order"] = order
        if id(row) in self._turns.reordered:
            told.append(f"place on the list to {order}")
        for name, words in described(row).items():
            if folded(words) != folded(getattr(surgery, name) or ""):
                changes[name] = words
                told.append(f"{name} to {words}")
        if self.in_step:
            own.make_way(row, at)
        return told

    def _ordered_rows(self) -> Iterator[tuple[tuple[date, str], Row]]:
        """With no column for it, the rows' own order counts; but not in an export of ours."""
        by_rows = "order" not in self.report.columns and self.is_the_masters
        for row in self.rows:
            with suppress(Refusal):
                if "date" in row and state_of(row) in _ON_THE_LIST and (by_rows or "order" in row):
                    when, suite = self._place_of(row)
                    yield (when, folded(suite)), row

    def _take_ended(self, row: Row, state: State, surgery: Surgery | None) -> Outcome:
        if not (surgery and surgery.status in TO_COME):
            return Outcome(
                "passed_over", f"{self._people.known(row) or row['mrn']} is not listed: {state}"
            )
        self._cancelling += [surgery] * self.in_step
        named = self._named(surgery)
        return self.removal(
            f"Cancel {named}: {state}", f"{named} is {state} in the file, but is still listed"
        )

    def _load_matches(self) -> dict[int, Surgery]:
        """By the `id` of a row. One that a file has cancelled is listed anew if it comes back."""
        stored: dict[int, list[Surgery]] = defaultdict(list)
        for each in (each for day in self._days.values() for each in day.surgeries):
            stored[each.patient_id] += [each] * (each.listed is not False)
        live: dict[int, list[Row]] = defaultdict(list)
        ended: dict[int, list[Row]] = defaultdict(list)
        for row in self.rows:
            with suppress(Refusal):  # It is refused again when it is taken.
                if "date" in row:
                    when, suite = self._place_of(row)
                    self.coverage.add(folded(suite), when)
                if stored and (person := self._people.known(row)):
                    (live if state_of(row) in _ON_THE_LIST else ended)[person.id].append(row)

        return {
            id(row): surgery
            for number in live.keys() | ended.keys()
            for row, surgery in self._pairing.pair(live[number], ended[number], stored[number])
        }

    def _place_of(self, row: Row) -> tuple[date, str]:
        suite = row.get("suite") or (self._latest or DaySettings()).name
        return day_of(row, "date") or date.min, suite

    def _named(self, surgery: Surgery) -> str:
        patient, when = surgery.patient, long_date(self._days[surgery.day_id].date)
        return f"{surgery.procedure} for {patient.name} ({patient.mrn}) on {when}"

    def _new_day(self, when: date, suite: str) -> DayIn | None:
        """None if it is over."""
        if not (self._latest or self.options.department_id or departments(self.tx)):
            raise Invalid("Add a department or a theatre day first, for the sake of its time zone.")
        timezone = (self._latest or self.department_of({})).timezone
        day = like_the_last(self.tx, when, suite, self._latest, timezone)
        if day.end <= self.tx.now:
            return None
        require_open_for(self.tx, day.department_id, day.start, day.end)
        return day


def _coming(tx: Transaction) -> Select[TheatreDay]:
    return select(TheatreDay).where(TheatreDay.start > tx.now - _NOT_OVER)
