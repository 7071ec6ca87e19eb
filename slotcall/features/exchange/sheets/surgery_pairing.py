"""Which of a patient's surgeries each row of a theatre list is."""

from dataclasses import dataclass
from datetime import datetime

from slotcall.common.spelling import folded
from slotcall.features.exchange.sheets.coverage import Coverage
from slotcall.features.exchange.sheets.importer import pair_up, reference_of, unpaired
from slotcall.features.exchange.sheets.referral_rows import is_same_exam
from slotcall.features.exchange.sheets.table import Row
from slotcall.features.theatre.models import Surgery, TheatreDay

TO_COME = ("waiting", "sent")


@dataclass
class Pairing:
    _days: dict[int, TheatreDay]
    _coverage: Coverage
    _now: datetime

    def pair(
        self, live: list[Row], ended: list[Row], stored: list[Surgery]
    ) -> list[tuple[Row, Surgery]]:
        """A row that has ended may be the old half of a move, so it goes last."""
        own, sure = (
            sorted(stored, key=lambda each: each.cancelled),
            (self._by_id, self._exactly, self._edited),
        )
        pairs = pair_up(live, own, *sure, self._moved)
        return pairs + pair_up(ended, unpaired(own, pairs), *sure)

    def is_there(self, row: Row, surgery: Surgery) -> bool:
        day, stamp = self._days[surgery.day_id], row.get("date")
        in_suite = "suite" not in row or folded(row["suite"]) == folded(day.name)
        return in_suite and stamp is not None and stamp.day == day.date

    def _by_id(self, row: Row, each: Surgery) -> bool:
        is_named = "reference" in row and each.reference == reference_of(row)
        return is_named and (each.status in TO_COME or self.is_there(row, each))

    def _exactly(self, row: Row, each: Surgery) -> bool:
        return self.is_there(row, each) and folded(row.get("procedure", "")) == folded(
            each.procedure
        )

    def _edited(self, row: Row, each: Surgery) -> bool:
        return self.is_there(row, each) and is_same_exam(row.get("procedure"), each.procedure)

    def _moved(self, row: Row, each: Surgery) -> bool:
        day = self._days[each.day_id]
        is_covered = day.end > self._now and self._coverage.covers(folded(day.name), day.date)
        return (
            is_covered and each.status in TO_COME and is_same_exam(row["procedure"], each.procedure)
        )
