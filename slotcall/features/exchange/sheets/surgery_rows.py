"""What a row of a theatre list says of its surgery: the surgeon, the length and the notes."""

from functools import cached_property

from slotcall.common.errors import Invalid
from slotcall.common.fields import MINUTES_PER_DAY
from slotcall.common.spelling import agree, folded
from slotcall.core.departments import surgeons
from slotcall.core.departments.models import Surgeon, SurgeonClass
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction
from slotcall.engines.theatre import History
from slotcall.engines.theatre.problem import USUAL_SPREAD
from slotcall.features.exchange.sheets import cells, columns
from slotcall.features.exchange.sheets.importer import UnknownValue, question_about
from slotcall.features.exchange.sheets.options import Report
from slotcall.features.exchange.sheets.table import Row
from slotcall.features.theatre import durations
from slotcall.features.theatre.models import Surgery

TECHNIQUE = [each.field for each in columns.TECHNIQUE]


class SurgeryRows:
    def __init__(self, tx: Transaction, report: Report) -> None:
        self._tx, self._report = tx, report
        self._surgeons = {folded(each.name): each for each in surgeons.every(tx)}

    def keep(self, surgeon: Surgeon) -> None:
        """A new one is not counted in until their row is taken."""
        self._surgeons[folded(surgeon.name)] = surgeon

    def write(self) -> None:
        self._tx.db.add_all(self._surgeons.values())
        self._tx.db.flush()

    def compare(self, row: Row, surgery: Surgery, changes: Json) -> list[str]:
        """Add to `changes`, and say what differs."""
        told = []
        if (surgeon := self.surgeon(row)) is not surgery.surgeon:
            changes["surgeon"] = surgeon
            told.append(f"surgeon {surgery.surgeon.name} to {in_words(surgeon)}")
        if folded(row["procedure"]) != folded(surgery.procedure):
            changes["procedure"] = row["procedure"]
            told.append(f"procedure to {row['procedure']}")
        given = self.duration(row, surgery.surgeon) if "minutes" in row else {}
        for name, cell, what in (
            ("mean_minutes", "minutes", "length"),
            ("sd_minutes", "sd", "spread"),
        ):
            if given and cell in row and abs(given[name] - getattr(surgery, name)) >= 0.01:
                changes |= {each: given[each] for each in ("mean_minutes", "sd_minutes")}
                told.append(f"{what} {getattr(surgery, name):g} to {given[name]:g} minutes")
        return told

    def surgeon(self, row: Row) -> Surgeon:
        name = row["surgeon"]
        if folded(name) not in self._surgeons:
            known = [each for each in dict.fromkeys(self._surgeons.values()) if each.active]
            if len(alike := [each for each in known if agree(name, each.name)]) == 1:
                self._surgeons[folded(name)] = alike[0]
            elif stored := [each.name for each in known if each.id]:
                self._report.ask(question_about("surgeon", name, stored))
        found = self._surgeons.get(folded(name)) or Surgeon(
            name=name,
            specialty=row.get("specialty", "General"),
            surgeon_class=SurgeonClass.MIDDLE,
            active=True,
        )
        if not found.active:
            working = (each.name for each in self._surgeons.values() if each.active)
            raise UnknownValue(f"{found.name} is retired.", "surgeon", name, working)
        return found

    @cached_property
    def _history(self) -> History:
        return durations.history(self._tx)

    def duration(self, row: Row, surgeon: Surgeon, like: Surgery | None = None) -> Json:
        if like and "minutes" not in row:
            return {name: getattr(like, name) for name in ("mean_minutes", "sd_minutes", "learned")}
        if "minutes" not in row:
            found = durations.estimate(
                self._history,
                surgeon.specialty,
                row["procedure"],
                surgeon.name,
                *map(row.get, TECHNIQUE),
            )
            return {
                "mean_minutes": round(found.mean_minutes, 1),
                "sd_minutes": round(found.sd_minutes, 1),
                "learned": True,
            }
        mean = row["minutes"]
        sd = row["sd"] if "sd" in row else round(mean * USUAL_SPREAD)
        if not (1 <= mean <= MINUTES_PER_DAY and 0 <= sd <= MINUTES_PER_DAY):
            raise Invalid("The length must be from a minute to a day.")
        return {"mean_minutes": mean, "sd_minutes": sd, "learned": False}


def described(row: Row) -> dict[str, str]:
    """A note that is too long loses its end, so what matters most is first."""
    named = [f"{name.capitalize()}: {row[name]}" for name in ("allergies", "side") if name in row]
    note = cells.remark(". ".join([*named, *filter(None, [row.get("note")])]))
    return {name: row[name] for name in TECHNIQUE if name in row} | ({"note": note} if note else {})


def in_words(surgeon: Surgeon) -> str:
    return surgeon.name + ("" if surgeon.id else " (a new surgeon)")
