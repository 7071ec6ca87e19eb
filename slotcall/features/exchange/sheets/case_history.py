"""The import of past surgeries' lengths."""

from collections import Counter
from collections.abc import Iterable
from datetime import date, timedelta
from hashlib import sha256
from zoneinfo import ZoneInfo

from sqlalchemy import select, update

from slotcall.common.errors import Invalid
from slotcall.common.fields import MINUTES_PER_DAY
from slotcall.core.store.bulk import insert_all
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction
from slotcall.engines.theatre.history import PARTICULARS
from slotcall.features.exchange.sheets import cells, columns
from slotcall.features.exchange.sheets.columns import Column
from slotcall.features.exchange.sheets.dates import Stamp
from slotcall.features.exchange.sheets.importer import (
    UNCHANGED,
    Importer,
    Outcome,
    span_of,
    state_of,
)
from slotcall.features.exchange.sheets.table import Row
from slotcall.features.exchange.statuses import TAKES_TIME
from slotcall.features.theatre.models import PastCase

_ACTUAL = "mins,min,actual duration,duration,length,hours,duree,duracion"
"""Not the time that was booked, which a log often has too."""
_PARTICULARS = PastCase.surgeon, PastCase.approach, PastCase.anaesthetic
_ANY_DAY = Stamp(date(2000, 1, 3), None)


class CaseHistory(Importer):
    columns = (
        Column(
            "reference", "Case", "case number,case no,case id,encounter id,encounter", cells.code
        ),
        columns.SPECIALTY.needed(),
        columns.PROCEDURE,
        columns.MINUTES._replace(read=cells.length, also=_ACTUAL, signs=""),
        columns.DATE.unexported(),
        Column("start", "Wheels in", "in room,room in,start,start time", None).unexported(),
        Column("end", "Wheels out", "out of room,room out,end,end time", None).unexported(),
        *columns.STATUSES,
        columns.SURGEON._replace(newer=True),
        *columns.TECHNIQUE,
    )
    example = ("10001", "General surgery", "Hernia repair", "70", "Ms Adeyemi", "Open", "General")
    can_keep_in_step = False

    def load(self) -> None:
        stored = self.tx.db.execute(select(PastCase.id, PastCase.reference, *_PARTICULARS))
        self._known = {_reference(each.id, each.reference): each for each in stored}
        self._seen: Counter[str] = Counter()
        self._new: list[Json] = []
        self._filled: list[Json] = []

    def take(self, row: Row) -> Outcome:
        if (state := state_of(row)) not in TAKES_TIME:
            return Outcome("passed_over", f"Its status is {state}")
        case = {
            "specialty": row["specialty"],
            "procedure": row["procedure"],
            "minutes": self._minutes(row),
        }
        # With no case number, a row is known by what it says and how often that has come before.
        said = (
            row.get("reference")
            or repr((*case.values(), row.get("date"), row.get("start"))).casefold()
        )
        self._seen[said] += 1
        if "reference" in row and self._seen[said] > 1:
            raise Invalid(f"An earlier row is also case {said}.")
        reference = (
            row.get("reference")
            or "row " + sha256(f"{said}{self._seen[said]}".encode()).hexdigest()[:20]
        )
        given = {name: row.get(name) for name in PARTICULARS}
        if known := self._known.get(reference):
            lacking = {name: value for name, value in given.items() if not getattr(known, name)}
            if not (added := [name for name, value in lacking.items() if value]):
                return UNCHANGED
            self._filled.append({"id": known.id} | {name: lacking[name] for name in added})
            return Outcome("updated", f"Give a case of {case['procedure']} its {', '.join(added)}")
        self._new.append(case | given | {"reference": reference})
        unused = (
            ""
            if 1 <= case["minutes"] <= MINUTES_PER_DAY
            else ", which estimates leave out as an error"
        )
        return Outcome(
            "added",
            f"Add {case['procedure']} ({case['specialty']}): {case['minutes']:g} minutes{unused}",
        )

    def write(self) -> None:
        insert_all(self.tx, PastCase, self._new)
        if self._filled:
            self.tx.db.execute(update(PastCase), self._filled)

    @staticmethod
    def export(tx: Transaction, department_id: int | None) -> Iterable[Json]:
        cases = select(
            PastCase.id,
            PastCase.reference,
            PastCase.specialty,
            PastCase.procedure,
            PastCase.minutes,
            *_PARTICULARS,
        )
        for each in tx.db.execute(cases.order_by(PastCase.id)):
            yield each._asdict() | {"reference": _reference(each.id, each.reference)}

    def _minutes(self, row: Row) -> float:
        if "minutes" in row:
            return float(row["minutes"])
        if "end" not in row:
            raise Invalid("It has neither minutes nor an end.")
        zone = self.department_of({}).zone if self.options.department_id else ZoneInfo("UTC")
        start, end = span_of({"date": _ANY_DAY} | row, zone)
        return ((end or start) - start) / timedelta(minutes=1)


def _reference(case_id: int, reference: str | None) -> str:
    return reference or f"slotcall {case_id}"
