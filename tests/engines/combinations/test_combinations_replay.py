"""One stream of patients, through the simulator and then through the live agents."""

from collections import Counter
from datetime import timedelta

import pytest

from slotcall.cli.files import read_problem
from slotcall.engines.combinations import (
    Policy,
    Request,
    Scenario,
    combine,
    make_offers,
    reference_scenario,
)
from slotcall.engines.combinations.rules import WIDER_MARGINS
from slotcall.engines.combinations.trace import trace
from tests.engines.combinations import plain


def shrunk(scenario):
    """Small, overloaded departments with short windows: all kinds of decision come up soon."""
    data = scenario.model_dump() | {"days": 16, "utilisation": 1.2, "pairs": 0.2, "triples": 0.1}
    for department, slots in zip(data["departments"], (9, 6, 8, 5), strict=False):
        department |= {"slots_per_day": slots, "slot_minutes": 40, "combination_demand": 1}
        for group in department["groups"]:
            group |= {"slots": 1, "till_day": max(group["from_day"], group["till_day"] // 4)}
    return Scenario(**data)


class LiveHospital:
    def __init__(self, scenario, calendars, policy):
        self.rules = {each.name: each.under(policy) for each in scenario.departments}
        self.margins = (0, *WIDER_MARGINS) if policy is Policy.URGENT_FIRST else (0,)
        self.gaps, self.widened = scenario.gaps, False
        self.slots = {name: {slot[:2]: slot for slot in slots} for name, slots in calendars.items()}

    def ask(self, visit, now, margin=0, **more):
        request = Request(visit.group, now, now.date(), **more)
        rules, calendar = self.rules[visit.department], self.slots[visit.department].values()
        rules = rules.model_copy(update={"mrc": max(rules.mrc, margin)})
        return make_offers(rules, calendar, request)

    def take(self, visit, offer):
        slots = self.slots[visit.department]
        slots[offer[:2]] = slots[offer[:2]]._replace(free=False)
        return offer

    def book(self, visits, now):
        for margin in self.margins if len(visits) > 1 else ():
            offers = [self.ask(visit, now, margin, combination=True) for visit in visits]
            if options := combine(offers, self.gaps).options:
                self.widened |= margin > 0
                return list(map(self.take, visits, options[0].offers))
            if not all(times and not times[0].late for times in offers):
                break
        booked, gap = [], timedelta(minutes=self.gaps.least_minutes)
        for visit in visits:
            busy = [(each.start - gap, each.end + gap) for each in booked]
            offers = self.ask(visit, now, busy=busy)
            booked.append(self.take(visit, combine([offers]).options[0].offers[0]))
        return booked


@pytest.mark.parametrize(
    "scenario", [reference_scenario(), read_problem("example", Scenario, "booking.json")]
)
@pytest.mark.parametrize("policy", [Policy.DEFAULT, Policy.URGENT_FIRST])
def test_the_live_agents_book_what_the_simulator_booked(scenario, policy):
    scenario, seen = shrunk(scenario), Counter()
    calendars, arrivals = trace(scenario, plain.MONDAY, seed=3, policy=policy)
    live = LiveHospital(scenario, calendars, policy)
    for now, visits, combined in arrivals:
        booked = live.book(visits, now)
        assert [offer[:4] for offer in booked] == [visit.slot[:4] for visit in visits]
        assert combined == (len(booked) > 1 and plain.fits(booked, scenario.gaps))
        seen.update([(len(visits), combined), *("late" for offer in booked if offer.late)])
    assert seen.keys() == {(1, False), (2, False), (2, True), (3, False), (3, True), "late"}
    assert live.widened == (policy is Policy.URGENT_FIRST)
