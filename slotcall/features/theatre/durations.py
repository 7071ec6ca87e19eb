"""The case history, and the durations that are learned from it."""

from collections.abc import Callable, Iterable, Sequence
from datetime import timedelta
from functools import cache, lru_cache

from sqlalchemy import ColumnElement, delete, func, insert, select
from sqlalchemy.orm import QueryableAttribute

from slotcall.common.errors import Conflict, Invalid
from slotcall.common.spelling import agree
from slotcall.core.audit import log
from slotcall.core.departments.models import Surgeon
from slotcall.core.store.service import Transaction
from slotcall.engines.theatre import Estimate, History
from slotcall.engines.theatre.history import PARTICULARS
from slotcall.engines.theatre.problem import USUAL_SPREAD
from slotcall.features.theatre.models import PastCase, Surgery
from slotcall.features.theatre.schemas import CaseIn

LATEST_CASES, _MOST_NAMED = 20_000, 100


class NoHistory(Invalid):
    pass


def add_cases(tx: Transaction, cases: Sequence[CaseIn]) -> int:
    references = [case.reference for case in cases if case.reference]
    known = set(tx.db.scalars(select(PastCase.reference).where(PastCase.reference.in_(references))))
    keyed = {case.reference or number: case for number, case in enumerate(cases)}
    if new := [PastCase(**dict(case)) for case in keyed.values() if case.reference not in known]:
        tx.db.add_all(new)
        tx.flush(on_clash=Conflict("These cases are being added by someone else. Try again."))
        log.record(tx, "past_case.added", new[0].id, count=len(new))
    return len(new)


def history(tx: Transaction) -> History:
    latest = select(PastCase.specialty, PastCase.procedure, PastCase.minutes)
    latest = latest.add_columns(PastCase.surgeon, PastCase.approach, PastCase.anaesthetic)
    cases, ours = tx.db.execute(latest.order_by(PastCase.id.desc()).limit(LATEST_CASES)), naming(tx)
    return History(
        (c.specialty, c.procedure, c.minutes, ours(c.surgeon), c.approach, c.anaesthetic)
        for c in cases
    )


def naming(tx: Transaction) -> Callable[[str | None], str | None]:
    """Our name for a surgeon, however a history writes it."""
    names = tuple(tx.db.scalars(select(Surgeon.name).order_by(Surgeon.id)))
    return cache(lambda written: written and _our_name(written, names))


@lru_cache(maxsize=4096)
def _our_name(written: str, names: tuple[str, ...]) -> str:
    alike = [name for name in names if agree(written, name)]
    return alike[0] if len(alike) == 1 else written


def procedures(tx: Transaction) -> list[tuple[str, str]]:
    """Each specialty and procedure, the commonest first."""
    named = select(PastCase.specialty, PastCase.procedure).where(_is_recent())
    named = named.group_by(PastCase.specialty, PastCase.procedure)
    return list(tx.db.execute(named.order_by(func.count().desc(), PastCase.procedure)))


def recorded(tx: Transaction, particular: QueryableAttribute[str | None]) -> list[str]:
    """The approaches or anaesthetics that the history has, the commonest first."""
    named = select(particular).where(particular.is_not(None), _is_recent()).group_by(particular)
    return list(filter(None, tx.db.scalars(named.order_by(func.count().desc()).limit(_MOST_NAMED))))


def estimate(known: History, specialty: str, procedure: str, *particulars: str | None) -> Estimate:
    found = known.estimate(specialty, procedure, *particulars)
    if found is None:
        raise NoHistory(
            "There is no case history to learn from. Give the length.", field="mean_minutes"
        )
    return found


def set_duration(tx: Transaction, surgery: Surgery, mean: float | None, sd: float | None) -> None:
    surgery.learned = mean is None
    if mean is not None:
        surgery.mean_minutes, surgery.sd_minutes = (
            mean,
            round(mean * USUAL_SPREAD) if sd is None else sd,
        )
    elif sd is not None:
        raise Invalid(
            "Give the usual length too, or leave both to be learned.", field="mean_minutes"
        )
    else:
        _learn(history(tx), surgery)


def learn_again(tx: Transaction, surgeries: Iterable[Surgery]) -> bool:
    """Whether any duration changed."""
    learned = [surgery for surgery in surgeries if surgery.learned]
    before = [(each.mean_minutes, each.sd_minutes) for each in learned]
    known = history(tx) if learned else History([])
    for surgery in learned:
        if known.estimate(surgery.surgeon.specialty, surgery.procedure):
            _learn(known, surgery)
    return before != [(each.mean_minutes, each.sd_minutes) for each in learned]


def note_outcome(tx: Transaction, surgery: Surgery, to_come: Iterable[Surgery]) -> None:
    """Keep the history, and like surgeries to come, in step with a surgery's recorded times."""
    tx.db.execute(delete(PastCase).where(PastCase.surgery_id == surgery.id))
    if surgery.started_at and surgery.ended_at:
        minutes = (surgery.ended_at - surgery.started_at) / timedelta(minutes=1)
        names = {"specialty": surgery.surgeon.specialty, "procedure": surgery.procedure}
        particulars = dict(zip(PARTICULARS, _particulars(surgery), strict=True))
        case = insert(PastCase).values(**names, **particulars, minutes=minutes)
        tx.db.execute(case.values(surgery_id=surgery.id))
    learn_again(tx, (s for s in to_come if s.procedure.casefold() == surgery.procedure.casefold()))


def _is_recent() -> ColumnElement[bool]:
    newest = select(func.max(PastCase.id)).correlate(None).scalar_subquery()
    return PastCase.id > newest - LATEST_CASES


def _particulars(surgery: Surgery) -> tuple[str | None, ...]:
    return surgery.surgeon.name, surgery.approach, surgery.anaesthetic


def _learn(known: History, surgery: Surgery) -> None:
    found = estimate(known, surgery.surgeon.specialty, surgery.procedure, *_particulars(surgery))
    surgery.mean_minutes, surgery.sd_minutes = (
        round(found.mean_minutes, 1),
        round(found.sd_minutes, 1),
    )
