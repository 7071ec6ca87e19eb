"""What a rolling department has filled, from time coming free to the last patient helped."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sqlalchemy import Select, select
from sqlalchemy.orm import contains_eager

from slotcall.core.booking.models import Vacancy
from slotcall.core.booking.vacancies import LONGEST_MINUTES
from slotcall.core.store.due import Shifted
from slotcall.core.store.service import Transaction
from slotcall.features.calls.models import Call, Outcome, Round

LOOKED_BACK_ON = 150
"""Placings. A chain that is older than these is drawn from the first that they hold."""


class Link(NamedTuple):
    outcome: Outcome
    follows: Outcome | None
    """Whose vacated time it took. A long visit can make room for two."""


class Chain(NamedTuple):
    source: Vacancy | None
    links: list[Link]


def placings(department_id: int) -> Select[Outcome]:
    placed = select(Outcome).join(Round).join(Call).where(Outcome.to_start.is_not(None))
    return placed.where(Call.department_id == department_id, Call.is_rolling)


def latest(tx: Transaction, department_id: int, most: int) -> list[Chain]:
    """The one that grew last comes first."""
    recent = placings(department_id).options(contains_eager(Outcome.round))
    placed = tx.db.scalars(recent.order_by(Outcome.id.desc()).limit(LOOKED_BACK_ON)).all()
    vacancies = _vacancies(tx, placed)
    sources = {each: _latest_vacancy(each, vacancies) for each in placed}
    followers: dict[Outcome | None, list[Outcome]] = defaultdict(list)
    for each in reversed(placed):
        followers[_ahead_of(each, placed, sources[each])].append(each)

    def links(outcome: Outcome, follows: Outcome | None) -> Iterator[Link]:
        yield Link(outcome, follows)
        for each in followers[outcome]:
            yield from links(each, outcome)

    chains = [Chain(sources[first], list(links(first, None))) for first in followers[None]]
    return sorted(chains, key=lambda chain: -max(each.outcome.id for each in chain.links))[:most]


def _vacancies(tx: Transaction, placed: Sequence[Outcome]) -> Sequence[Vacancy]:
    """The latest first."""
    held = select(Vacancy).join(Outcome, Outcome.to_resource_id == Vacancy.resource_id)
    held = held.where(Vacancy.start < Outcome.to_end, Outcome.to_start < Vacancy.end)
    held = held.where(Vacancy.start > Shifted(Outcome.to_start, -LONGEST_MINUTES))
    own = held.where(Outcome.id.in_([each.id for each in placed]))
    return tx.db.scalars(own.distinct().order_by(Vacancy.id.desc())).all()


def _latest_vacancy(outcome: Outcome, vacancies: Sequence[Vacancy]) -> Vacancy | None:
    place, applied_at = outcome.placed_at, outcome.round.applied_at
    before = (each for each in vacancies if each.at <= applied_at)
    return next((each for each in before if place and place.overlaps(each.block)), None)


def _ahead_of(
    outcome: Outcome, placed: Sequence[Outcome], source: Vacancy | None
) -> Outcome | None:
    """Rolling rounds only move visits forward, so following these never comes full circle."""
    place = outcome.placed_at
    for each in placed:
        left = each.moved_from
        if each.round_id <= outcome.round_id and place and left and place.overlaps(left):
            is_latest = source is None or source.at <= each.round.applied_at
            return each if is_latest else None
    return None
