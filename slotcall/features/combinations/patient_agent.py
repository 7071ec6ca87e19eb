"""The patient's agent: it asks each department for offers, and builds options from them alone."""

import random
from collections.abc import Callable, Mapping
from datetime import timedelta
from functools import partial
from typing import NamedTuple

from slotcall.common.clock import long_date, short_date
from slotcall.core.booking.placing import busy_times
from slotcall.core.referrals import availability
from slotcall.core.referrals.models import Referral
from slotcall.core.store.service import Transaction
from slotcall.engines import combinations as engine
from slotcall.features.combinations.department_agent import DepartmentAgent, Times
from slotcall.features.combinations.models import BookingRequest
from slotcall.features.combinations.schemas import OfferedVisit, Option, RequestIn


class Found(NamedTuple):
    options: list[Option]
    obstacle: str | None = None


def search(tx: Transaction, request: BookingRequest) -> Found:
    terms, referrals = RequestIn.model_validate(request.terms), request.referrals
    margin = timedelta(minutes=terms.gaps.least_minutes)
    elsewhere = busy_times(tx, referrals[0])
    busy = [(each.start - margin, each.end + margin) for each in elsewhere]
    agents = {each.id: DepartmentAgent(tx, each, terms.when) for each in referrals}
    # Only staff can override a due date, so a patient is not shown what lies after it.
    ask = partial(DepartmentAgent.offers, past_due=not request.for_patient)
    offers = [ask(agent, busy, combination=len(agents) > 1) for agent in agents.values()]
    proposal = _combine(offers, terms, seed=request.id)
    if proposal.without_time:
        causes = (_no_time(tx, referrals[visit], terms) for visit in proposal.without_time)
        return Found([], " ".join(causes))
    numbered = enumerate(proposal.options, 1)
    options = [_option(tx, n, referrals, each.offers, same_day=True) for n, each in numbered]
    obstacles = []
    if not options:
        obstacles.append(_no_combination(proposal.obstacle, referrals, offers, terms.gaps))
        alone = {number: partial(ask, agent, combination=False) for number, agent in agents.items()}
        options = _separately(tx, alone, referrals, terms, busy)
    late = {visit.referral_id for each in options for visit in each.visits if visit.past_due}
    obstacles += (_no_time(tx, each, terms) for each in referrals if each.id in late)
    return Found(options, " ".join(obstacles) or None)


def _combine(offers: list[list[engine.Offer]], terms: RequestIn, seed: int) -> engine.Proposal:
    position = terms.referral_ids.index
    order = [(position(first), position(second)) for first, second in terms.order]
    if terms.method == "coor-lc":
        return engine.combine(offers, terms.gaps, order, terms.count)
    # Under COOR-RC every offer is as good as another, so chance ranks them.
    draw = random.Random(seed)
    drawn = [{each._replace(cost=draw.random()): each for each in times} for times in offers]
    proposal = engine.combine([list(times) for times in drawn], terms.gaps, order, terms.count)
    real = (tuple(map(dict.__getitem__, drawn, each.offers)) for each in proposal.options)
    options = tuple(engine.Itinerary(chosen, sum(each.cost for each in chosen)) for chosen in real)
    return engine.Proposal(options, proposal.obstacle, proposal.without_time)


def _separately(
    tx: Transaction,
    offers_for: Mapping[int, Callable[[Times], list[engine.Offer]]],
    referrals: list[Referral],
    terms: RequestIn,
    busy: Times,
) -> list[Option]:
    """Each visit in turn at its cheapest time, keeping the order and the least gap."""
    margin = timedelta(minutes=terms.gaps.least_minutes)
    taken: dict[int, engine.Offer] = {}
    for number in terms.in_order():
        barred = [
            (tx.now if (earlier, number) in terms.order else each.start - margin, each.end + margin)
            for earlier, each in taken.items()
        ]
        offers = offers_for[number]([*busy, *barred])
        if not offers:
            return []
        taken[number] = min(offers, key=lambda offer: (offer.cost, offer.start))
    return [_option(tx, 1, referrals, tuple(taken[each.id] for each in referrals), same_day=False)]


def _option(
    tx: Transaction,
    number: int,
    referrals: list[Referral],
    offers: tuple[engine.Offer, ...],
    *,
    same_day: bool,
) -> Option:
    visits = [
        OfferedVisit(
            referral_id=referral.id,
            resource_id=offer.resource,
            start=offer.start,
            end=offer.end,
            kept_until=offer.start + referral.footprint if referral.after_minutes else None,
            late=offer.late or referral.is_past_due(offer.end, tx.now),
            past_due=referral.is_past_due(offer.end, tx.now),
        )
        for referral, offer in zip(referrals, offers, strict=True)
    ]
    visits.sort(key=lambda visit: visit.start)
    cost = round(sum(offer.cost for offer in offers), 3)
    return Option(number=number, same_day=same_day, cost=cost, visits=visits)


def _no_time(tx: Transaction, referral: Referral, terms: RequestIn) -> str:
    if referral.on_hold:
        return f"The referral to {referral.department.name} is on hold."
    limits = "" if referral.allowed_ids is None else " on a resource that can do it"
    if referral.not_before and referral.not_before > referral.department.today(tx.now):
        limits += f" from {long_date(referral.not_before)}"
    if terms.when or availability.of(tx, referral):
        limits += " when the patient can come"
    if referral.due_on and referral.due_by(tx.now):
        limits += f" by the due date, {long_date(referral.due_on)}"
    visit = f"a visit of {referral.calendar_minutes} minutes"
    return f"{referral.department.name} has no time for {visit}{limits}."


def _no_combination(
    obstacle: engine.Obstacle | None,
    referrals: list[Referral],
    offers: list[list[engine.Offer]],
    gaps: engine.Gaps,
) -> str:
    if obstacle is engine.Obstacle.ORDER:
        return "The visits fit on one day, but not in the order that was asked for."
    if obstacle is engine.Obstacle.GAPS:
        return (
            "The departments offer times on the same day, but none that leave "
            f"{gaps.least_minutes} to {gaps.most_minutes} minutes between the visits."
        )
    ranges = (
        f"{referral.department.name} offers "
        + " to ".join(dict.fromkeys(short_date(offer.day) for offer in (times[0], times[-1])))
        for referral, times in zip(referrals, offers, strict=True)
    )
    return f"On no day can every department spare a time. {'; '.join(ranges)}."
