"""The import of theatre lists."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date, time, timedelta
from functools import cached_property

from sqlalchemy import Select, select

from slotcall.common.clock import long_date
from slotcall.common.errors import Invalid, validated
from slotcall.common.fields import MINUTES_PER_DAY
from slotcall.common.spelling import folded
from slotcall.core.departments import surgeons
from slotcall.core.departments.closed import require_open_for
from slotcall.core.departments.models import Surgeon, SurgeonClass
from slotcall.core.departments.records import require_active
from slotcall.core.hours.shifts import TypedShift
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction
from slotcall.engines.theatre import History
from slotcall.engines.theatre.problem import MOST_ROOMS, MOST_SURGERIES
from slotcall.features.exchange.sheets import cells, columns
from slotcall.features.exchange.sheets.columns import Column
from slotcall.features.exchange.sheets.importer import (
    UNCHANGED,
    Importer,
    Outcome,
    day_of,
    insert_all,
)
from slotcall.features.exchange.sheets.people import DETAILS, EXAMPLE, People, Person
from slotcall.features.exchange.sheets.table import Row
from slotcall.features.theatre import days, durations
from slotcall.features.theatre.models import Surgery, TheatreDay
from slotcall.features.theatre.schemas import DayIn, DaySettings

_NOT_OVER = timedelta(days=2)


@dataclass
class _List:
    day: TheatreDay | DayIn
    listed: set[tuple[str, str]] = field(default_factory=set)
    rooms: dict[str, None] = field(default_factory=dict)
    new: list[tuple[Person, Surgeon, Json]] = field(default_factory=list)


class TheatreLists(Importer):
    """A new day copies the latest one, but has the rooms that the file names, if it names any."""

    columns = (
        columns.DATE.needed(),
        Column("suite", "Suite", "theatre suite"),
        *columns.PATIENT,
        columns.PROCEDURE,
        Column(
            "surgeon", "Surgeon", "consultant,operating surgeon,chirurgien,cirujano", required=True
        ),
        columns.SPECIALTY,
        columns.MINUTES._replace(read=cells.length, also=f"{columns.MINUTES.also},booked time min"),
        Column("sd", "Standard deviation", "sd minutes", cells.length),
        Column(
            "room", "Room", "theatre,theater,or,or suite,operating room,salle,quirofano"
        ).unexported(),
        columns.DECEASED.unexported(),
    )
    example = (
        "2031-03-04",
        "Theatres",
        *EXAMPLE,
        "Hernia repair",
        "Ms Adeyemi",
        "General surgery",
        "70",
        "20",
    )

    def load(self) -> None:
        self._people = People(self)
        self._surgeons = {folded(each.name): each for each in surgeons.every(self.tx)}
        self._latest = self.tx.db.scalar(
            select(TheatreDay).order_by(TheatreDay.start.desc()).limit(1)
        )
        if not self.options.preview:
            self.tx.lock(
                TheatreDay,
                self.tx.db.scalars(_coming(self.tx).with_only_columns(TheatreDay.id)).all(),
            )
        self._lists = {
            (day.date, folded(day.name)): _List(
                day, {(each.patient.mrn_key, folded(each.procedure)) for each in day.surgeries}
            )
            for day in self.tx.db.scalars(
                _coming(self.tx).execution_options(populate_existing=True)
            )
        }

    def take(self, row: Row) -> Outcome:
        person, when = self._people.find(row), day_of(row, "date") or date.min
        if passed_over := self._people.passed_over(person, row):
            return passed_over
        suite = row.get("suite") or (self._latest or DaySettings()).name
        own = self._lists.get((when, folded(suite))) or _List(self._new_day(when, suite))
        surgery = folded(person.mrn), folded(row["procedure"])
        if surgery in own.listed:
            return UNCHANGED
        rooms = own.rooms | dict.fromkeys(filter(None, [row.get("room")]))
        if len(own.listed) >= MOST_SURGERIES or len(rooms) > MOST_ROOMS:
            raise Invalid(f"A day has at most {MOST_SURGERIES} surgeries and {MOST_ROOMS} rooms.")
        surgeon = self._surgeons.get(folded(row["surgeon"])) or Surgeon(
            name=row["surgeon"],
            specialty=row.get("specialty", "General"),
            surgeon_class=SurgeonClass.MIDDLE,
            active=True,
        )
        require_active(surgeon, "surgeon")
        details = self._duration(row, surgeon) | {"procedure": row["procedure"]}
        self._people.keep(person, row)
        self._surgeons[folded(surgeon.name)], self._lists[when, folded(suite)], own.rooms = (
            surgeon,
            own,
            rooms,
        )
        own.listed.add(surgery)
        own.new.append((person, surgeon, details))
        by = surgeon.name + ("" if surgeon.id else " (a new surgeon)")
        return Outcome(
            "added", f"List {person} for {row['procedure']} by {by} on {long_date(when)}"
        )

    def write(self) -> None:
        tx = self.tx
        self._people.write()
        tx.db.add_all(self._surgeons.values())
        tx.db.flush()
        for own in (each for each in self._lists.values() if each.new):
            day = own.day
            if isinstance(day, DayIn):
                day = days.add(tx, day.model_copy(update={"rooms": list(own.rooms) or day.rooms}))
            same = {"day_id": day.id, "room_ids": [], "emergency": False, "added_at": tx.now}
            rows = (
                details | same | {"patient_id": person.id, "surgeon_id": surgeon.id}
                for person, surgeon, details in own.new
            )
            insert_all(tx, Surgery, rows)
            days.changed(tx, day)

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
                }
                yield {"date": day.date, "suite": day.name} | people | work | length

    @cached_property
    def _history(self) -> History:
        return durations.history(self.tx)

    def _duration(self, row: Row, surgeon: Surgeon) -> Json:
        if "minutes" not in row:
            found = durations.estimate(self._history, surgeon.specialty, row["procedure"])
            return {
                "mean_minutes": round(found.mean_minutes, 1),
                "sd_minutes": round(found.sd_minutes, 1),
                "learned": True,
            }
        mean = row["minutes"]
        sd = row.get("sd", round(mean * durations.USUAL_SPREAD))
        if not (1 <= mean <= MINUTES_PER_DAY and 0 <= sd <= MINUTES_PER_DAY):
            raise Invalid("The length must be from a minute to a day.")
        return {"mean_minutes": mean, "sd_minutes": sd, "learned": False}

    def _new_day(self, when: date, suite: str) -> DayIn:
        like, settings, hours, rooms = self._latest, dict[str, object](), (time(8), time(16)), ["1"]
        if like:
            settings = {name: getattr(like, name) for name in DaySettings.model_fields}
            hours = like.start.astimezone(like.zone).time(), like.end.astimezone(like.zone).time()
            rooms = [room.name for room in like.rooms]
        timezone = (like or self.department_of({})).timezone
        session = TypedShift(date=when, start=hours[0], end=hours[1]).instants(timezone)
        day = validated(
            DayIn, **settings | {"name": suite}, **session, timezone=timezone, rooms=rooms
        )
        if day.end <= self.tx.now:
            raise Invalid(f"{long_date(when)} is in the past. Import past cases as case history.")
        require_open_for(self.tx, day.department_id, day.start, day.end)
        return day


def _coming(tx: Transaction) -> Select[TheatreDay]:
    return select(TheatreDay).where(TheatreDay.start > tx.now - _NOT_OVER)
