"""What staff should hear of a coming day without opening it."""

from slotcall.common.clock import in_brief
from slotcall.core.store.service import Transaction
from slotcall.features.theatre import advice, diary
from slotcall.features.theatre.models import TheatreDay
from slotcall.features.theatre.outlooks import Outlook, Plan


def needs_plan(day: TheatreDay) -> bool:
    """Somebody has no time, or was promised one before the hospital's list gave them another."""
    if day.has_begun:
        return False
    waiting = [each for each in day.having("waiting") if not each.emergency]
    is_changed = bool(day.plan and day.plan["version"] != day.version)
    return not day.published_at or any(
        not each.promised_at or (is_changed and each.listed_at not in (None, each.promised_at))
        for each in waiting
    )


def of(tx: Transaction, day: TheatreDay) -> list[str]:
    """The gravest first."""
    waiting, outlook = {each.id: each for each in day.having("waiting")}, _latest(tx, day)
    late = [each.surgery_id for each in outlook.surgeries if each.may_be_late] if outlook else []
    at_risk = [number for each in outlook.lists for number in each.at_risk_ids] if outlook else []
    return [
        *(
            f"{each.title} may not start by {in_brief(each.start_by, day.zone)}."
            for each in map(waiting.get, late)
            if each and each.start_by
        ),
        *(each.words for each in diary.clashes(tx, day)),
        *(f"{waiting[number].title} may overrun." for number in at_risk if number in waiting),
    ]


def _latest(tx: Transaction, day: TheatreDay) -> Outlook | None:
    if found := advice.current(day, tx.now):
        return found
    is_current = day.plan and day.plan["published"] and day.plan["version"] == day.version
    return Plan.model_validate(day.plan) if is_current else None
