"""The patient's agent: it asks each department for offers, and builds options from them alone."""

import random
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta
from typing import NamedTuple

from slotcall.core.booking import engagements, together
from slotcall.core.booking.whereabouts import other_appointments
from slotcall.core.referrals.models import Referral
from slotcall.core.store.service import Transaction
from slotcall.engines import combinations as engine
from slotcall.features.combinations import wording
from slotcall.features.combinations.department_agent import DepartmentAgent, Times
from slotcall.features.combinations.models import BookingRequest
from slotcall.features.combinations.schemas import OfferedVisit, Option, RequestIn

Offers = list[list[engine.Offer]]
"""For each visit."""

WEEKS_AHEAD = (4, 16)
"""A late day is sought this far ahead in turn, before the whole calendar is read."""
DAYS_WORTH_A_TRIP = 2


class Found(NamedTuple):
    options: list[Option]
    obstacle: str | None = None


def search(tx: Transaction, request: BookingRequest) -> Found:
    terms = RequestIn.model_validate(request.terms)
    return PatientAgent(tx, request.referrals, terms, request.for_patient).search(seed=request.id)


class PatientAgent:
    def __init__(
        self, tx: Transaction, referrals: list[Referral], terms: RequestIn, for_patient: bool
    ) -> None:
        """Only staff can override a due date, so a patient is not shown what lies after it."""
        self._tx, self._referrals, self._terms = tx, referrals, terms
        self._for_patient, self._gap = for_patient, timedelta(minutes=terms.gaps.least_minutes)
        others = other_appointments(tx, referrals[:1])[referrals[0].id]
        staying = [each for each in others if each.referral_id not in terms.referral_ids]
        engaged = engagements.of(tx, [referrals[0].patient_id])[referrals[0].patient_id]
        taken = [*(each.visit for each in staying), *engagements.taken(engaged)]
        self._busy = [(each.start - self._gap, each.end + self._gap) for each in taken]
        self._agents = []
        for each in referrals:
            barred = together.barred(each, staying)
            barred += engagements.out_of_order(engaged, each.appointment)
            limits = [(block.start, block.end) for block in barred]
            self._agents.append(DepartmentAgent(tx, each, terms.when, limits))

    def search(self, seed: int) -> Found:
        tx, referrals, terms = self._tx, self._referrals, self._terms
        first = [self._ask(agent, combination=len(referrals) > 1) for agent in self._agents]
        if lacking := [each for each, times in zip(referrals, first, strict=True) if not times]:
            return Found([], " ".join(wording.no_time(tx, each, terms) for each in lacking))
        one_day, obstacle, is_last_resort = self._one_day(first, seed)
        options = one_day
        if len(referrals) > 1 and not any(each.appointment for each in referrals):
            separate = self._separately()
            if separate and not is_last_resort:
                one_day = self._with_soonest(one_day, separate)
            options = self._beside(one_day, separate, is_last_resort)
        late = {visit.referral_id for each in options for visit in each.visits if visit.past_due}
        causes = [obstacle, *(wording.no_time(tx, r, terms) for r in referrals if r.id in late)]
        numbered = [each.model_copy(update={"number": n}) for n, each in enumerate(options, 1)]
        return Found(numbered, " ".join(filter(None, causes)) or None)

    def soonest(
        self, last: date, busy: Times, is_usable: Callable[[Referral, engine.Offer], bool]
    ) -> Option | None:
        """The first day up to `last` that has time for every visit."""
        offers = [
            [each for each in agent.all_offers([*self._busy, *busy], last) if is_usable(own, each)]
            for own, agent in zip(self._referrals, self._agents, strict=True)
        ]
        return next(iter(self._as_options(self._combine(offers, _by_day))), None)

    def _one_day(self, first: Offers, seed: int) -> tuple[list[Option], str | None, bool]:
        """The options or else the cause, and whether they had to be sought after the windows."""
        # Under COOR-RC every offer is as good as another, so chance ranks them.
        draw = random.Random(seed)
        rank = None if self._terms.method == "coor-lc" else lambda _offer: draw.random()
        for offers, is_last_resort in self._rounds(first):
            proposal = self._combine(offers, _by_day if is_last_resort else rank)
            if options := self._as_options(proposal):
                return options, None, is_last_resort
        if proposal.options:
            return [], wording.NO_OTHER_TIME, True
        shown, gaps = [a or b for a, b in zip(offers, first, strict=True)], self._terms.gaps
        return [], wording.no_combination(proposal.obstacle, self._referrals, shown, gaps), True

    def _rounds(self, first: Offers) -> Iterator[tuple[Offers, bool]]:
        """A department shows more of its calendar only if what it has shown will not do."""
        yield first, False
        if not any(each.late for times in first for each in times):
            for wider in zip(*(a.wider_offers(self._busy) for a in self._agents), strict=True):
                yield list(wider), False
        today = self._referrals[0].department.today(self._tx.now)
        end = min(agent.last_day for agent in self._agents)
        near = (today + timedelta(weeks=weeks) for weeks in WEEKS_AHEAD)
        for last in (*(day for day in near if day < end), end):
            asked = zip(self._referrals, self._agents, first, strict=True)
            yield [self._all(*each, last) for each in asked], True

    def _all(
        self, referral: Referral, agent: DepartmentAgent, first: list[engine.Offer], last: date
    ) -> list[engine.Offer]:
        """Convenience may cost no due date, and a patient may not trade an urgent visit for it."""
        if self._for_patient and agent.is_urgent and any(each.late for each in first):
            last = min(last, first[-1].day)
        past_due = self._is_past_due(referral, first[0])
        found = agent.all_offers(self._busy, last, past_due=past_due, from_reserve=True)
        if self._for_patient and agent.is_urgent and not first[0].late:
            return [each for each in found if not each.late]
        return found

    def _ask(
        self, agent: DepartmentAgent, busy: Times = (), *, combination: bool = False
    ) -> list[engine.Offer]:
        return agent.offers(
            [*self._busy, *busy], combination=combination, past_due=not self._for_patient
        )

    def _combine(
        self, offers: Offers, rank: Callable[[engine.Offer], float] | None
    ) -> engine.Proposal:
        """By cost, unless `rank` stands in for it."""
        terms, position = self._terms, self._terms.referral_ids.index
        order = [(position(first), position(second)) for first, second in terms.order]
        count = terms.count + terms.replace  # One may be the present times.
        if rank is None:
            return engine.combine(offers, terms.gaps, order, count)
        ranked = [{each._replace(cost=rank(each)): each for each in times} for times in offers]
        proposal = engine.combine([list(times) for times in ranked], terms.gaps, order, count)
        real = (tuple(map(dict.__getitem__, ranked, each.offers)) for each in proposal.options)
        options = tuple(engine.Itinerary(each, sum(it.cost for it in each)) for each in real)
        return replace(proposal, options=options)

    def _as_options(self, proposal: engine.Proposal) -> list[Option]:
        present = [each.appointment and each.appointment.start for each in self._referrals]
        changed = [each for each in proposal.options if [o.start for o in each.offers] != present]
        return [self._option(each.offers, same_day=True) for each in changed[: self._terms.count]]

    def _separately(self) -> Option | None:
        """Each visit in turn at its cheapest time, keeping the order and the least gap."""
        terms, taken = self._terms, dict[int, engine.Offer]()
        for number in terms.in_order():
            barred = [
                (
                    self._tx.now if (earlier, number) in terms.order else each.start - self._gap,
                    each.end + self._gap,
                )
                for earlier, each in taken.items()
            ]
            if not (offers := self._ask(self._agents[terms.referral_ids.index(number)], barred)):
                return None
            taken[number] = min(offers, key=lambda offer: (offer.cost, offer.start))
        return self._option([taken[each.id] for each in self._referrals], same_day=False)

    def _with_soonest(self, one_day: list[Option], separate: Option) -> list[Option]:
        """What one trip costs in days must be told of the soonest such day, cheap or not."""
        first = min(one_day, key=lambda each: each.visits[0].start)
        if min(self._days_later(first, separate).values()) < DAYS_WORTH_A_TRIP:
            return one_day
        before = self._referrals[0].department.today(first.visits[0].start) - timedelta(days=1)
        sooner = self.soonest(before, (), lambda _referral, _offer: True)
        return [*one_day[: max(1, self._terms.count - 2)], sooner] if sooner else one_day

    def _beside(
        self, one_day: list[Option], separate: Option | None, is_last_resort: bool
    ) -> list[Option]:
        """Add separate visits if they are sooner. They lead if one day makes a visit late."""
        if not (one_day and separate):
            return one_day or ([separate] if separate else [])
        referrals, count = self._referrals, self._terms.count
        soonest = min(one_day, key=lambda each: each.visits[0].start)
        gains = self._days_later(soonest, separate)
        harms = any(each.late and gains[each.referral_id] > 0 for each in soonest.visits)
        if not harms and min(gains.values()) < DAYS_WORTH_A_TRIP:
            return one_day[:count]
        separate.trade = wording.trade_of_separate(separate, referrals, gains)
        for each in one_day:
            each.trade = wording.trade_of_one_day(each, referrals, self._days_later(each, separate))
        if harms and is_last_resort:
            return [separate, *one_day][:count]
        return [*one_day[: max(1, count - 1)], separate][:count]

    def _days_later(self, one_day: Option, separate: Option) -> dict[int, int]:
        today = self._referrals[0].department.today
        day = today(one_day.visits[0].start)
        return {each.referral_id: (day - today(each.start)).days for each in separate.visits}

    def _option(self, offers: Sequence[engine.Offer], *, same_day: bool) -> Option:
        visits = [
            OfferedVisit(
                referral_id=referral.id,
                resource_id=offer.resource,
                start=offer.start,
                end=offer.end,
                kept_until=offer.start + referral.footprint if referral.after_minutes else None,
                opening_id=agent.opening_at(offer),
                late=offer.late or referral.is_past_due(offer.end, self._tx.now),
                past_due=self._is_past_due(referral, offer),
            )
            for referral, agent, offer in zip(self._referrals, self._agents, offers, strict=True)
        ]
        visits.sort(key=lambda visit: visit.start)
        cost = round(sum(offer.cost for offer in offers), 3)
        return Option(number=0, same_day=same_day, cost=cost, visits=visits)

    def _is_past_due(self, referral: Referral, offer: engine.Offer) -> bool:
        latest = referral.latest_end(self._tx.now)
        return latest is not None and offer.end > latest


def _by_day(offer: engine.Offer) -> float:
    """A rank that puts the soonest day first, and within a day the cheapest time."""
    return offer.day.toordinal() + offer.cost / (1 + offer.cost) / 10
