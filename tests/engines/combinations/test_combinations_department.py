from dataclasses import replace
from itertools import product
from math import inf
from random import Random

import pytest

from slotcall.common.errors import Invalid, validated
from slotcall.engines.combinations import (
    Gaps,
    Group,
    Request,
    Rules,
    Slot,
    allocate,
    make_offers,
    may_use,
    open_days,
    reference_scenario,
)
from tests.engines.combinations import plain
from tests.engines.combinations.plain import at

RULES = Rules(
    groups=[
        Group(name="N", from_day=2, till_day=6),
        Group(name="S", from_day=2, till_day=4),
        Group(name="U", from_day=0, till_day=1, urgent=True),
    ]
)
URGENT_FIRST = RULES.model_copy(update={"urgent_first": True})


def calendar(owners="NSU", days=range(10), free=lambda day, owner: True):
    return [
        Slot(1, at(day, 30 * n), at(day, 30 * n + 30), at(day).date(), owner, free(day, owner))
        for day in days
        for n, owner in enumerate(owners)
    ]


def request(group, **more):
    return Request(group, at(0), at(0).date(), **more)


def random_case(random, urgent_first):
    groups = []
    for name in "ABC"[: random.randint(1, 3)]:
        opens, beta = random.randint(0, 3), random.choice([0.7, 1, 1.9])
        window = {"from_day": opens, "till_day": opens + random.randint(0, 3)}
        groups.append(Group(name=name, beta=beta, urgent=random.random() < 0.3, **window))
    rules = Rules(groups=groups, p1=random.uniform(0.3, 1), p2=1.7, mrc=random.uniform(0, 2))
    names, share_free = [group.name for group in groups], random.uniform(0.1, 1)
    slots = [
        Slot(resource, at(day, n), at(day, n + 20), at(day).date(), random.choice(names), free)
        for day in random.sample(range(-1, 12), random.randint(0, 11))
        for resource in (2, 1)
        for n in random.sample(range(0, 120, 20), random.randint(0, 6))
        for free in [random.random() < share_free]
    ]
    starts = [(random.randint(0, 8), random.randint(0, 100)) for _ in range(random.randint(0, 6))]
    asked = Request(
        group=random.choice(names),
        now=at(0, random.choice([0, 20, 50])),
        today=at(0).date(),
        slots=random.choice([1, 1, 2, 3]),
        due=random.choice([None, None, at(random.randint(0, 9), 60)]),
        busy=[(at(day, minute), at(day, minute + 40)) for day, minute in starts],
        combination=random.random() < 0.7,
    )
    return rules.model_copy(update={"urgent_first": urgent_first}), slots, asked


@pytest.mark.parametrize("urgent_first", [False, True])
def test_offers_match_a_plain_reading_of_the_rules(urgent_first):
    seen = set()
    for seed in range(1500):
        rules, slots, asked = random_case(Random(seed), urgent_first)
        offers = make_offers(rules, slots, asked)
        costs = {(each.resource, each.start, each.end, each.late): each.cost for each in offers}
        assert costs == pytest.approx(plain.offers(rules, slots, asked), abs=1e-5), seed
        assert offers == sorted(offers, key=lambda each: (each.start, each.resource))
        seen |= {(each.late, asked.slots) for each in offers}
    assert len(seen) == 6


@pytest.mark.parametrize("urgent_first", [False, True])
def test_every_offer_is_a_slot_that_the_patient_may_use(urgent_first):
    for seed, waited in product(range(300), (0, 1, 4)):
        rules, slots, asked = random_case(Random(seed), urgent_first)
        days = open_days(asked.today, (slot.day for slot in slots))
        owners = {(slot.resource, slot.start): slot.owner for slot in slots}
        for offer in make_offers(rules, slots, replace(asked, due=None, waited=waited)):
            assert may_use(rules, asked.group, owners[offer[:2]], days[offer.day], waited=waited)


@pytest.mark.parametrize("rules", [RULES, URGENT_FIRST])
def test_a_slot_that_the_patient_may_use_is_offered_if_it_is_the_only_one(rules):
    for group, owner, day in product("NSU", "NSU", range(2, 10)):
        slots = calendar(free=lambda *slot, only=(day, owner): slot == only)
        assert bool(make_offers(rules, slots, request(group))) == may_use(rules, group, owner, day)


@pytest.mark.parametrize(
    ("group", "owner", "day", "waited", "allowed"),
    [
        ("N", "N", 1, 0, False),
        ("N", "N", 1, 1, True),
        ("N", "S", 4, 0, True),
        ("N", "S", 5, 0, False),
        ("N", "U", 2, 9, False),
        ("U", "N", 0, 0, True),
        ("U", "S", 3, 0, False),
        ("U", "N", 30, 0, True),
        ("U", "U", 30, 0, True),
    ],
)
def test_who_may_use_whose_slot(group, owner, day, waited, allowed):
    assert may_use(RULES, group, owner, day, waited=waited) is allowed


def test_cost_is_the_papers_formula():
    slots = calendar("NNNN", free=lambda day, _: day == 3)
    slots[12] = slots[12]._replace(free=False)
    assert {offer.cost for offer in make_offers(RULES, slots, request("N"))} == {(0.5 + 0.25) ** 2}


def test_windows_count_open_days():
    offers = make_offers(RULES, calendar(days=[3, 7, 8]), request("S"))
    assert (offers[0].start, offers[0].late) == (at(7), False)


def test_times_that_the_patient_cannot_come_do_not_hide_dearer_ones():
    offers = make_offers(RULES, calendar(), request("N", busy=[(at(0), at(6))]))
    assert [(offer.start, offer.late) for offer in offers] == [(at(6), False)]


def test_a_due_time_before_the_window_opens_it_today():
    offers = make_offers(RULES, calendar(), request("N", due=at(1, 30)))
    assert offers[0].start == at(0)
    assert max(offer.end for offer in offers) == at(1, 30)


def test_a_late_urgent_patient_is_offered_only_the_first_slot_that_can_be_spared():
    slots = calendar(free=lambda day, owner: day >= (5 if owner == "N" else 2))
    assert [(o.start, o.late) for o in make_offers(RULES, slots, request("U"))] == [(at(5), True)]


@pytest.mark.parametrize(("waited", "first_free"), [(0, 2), (1, 1), (2, 0), (30, 0), (30, 3)])
@pytest.mark.parametrize("combination", [False, True])
def test_urgent_first_offers_a_late_patient_only_the_soonest_day(waited, first_free, combination):
    slots = calendar("NSUU", free=lambda day, owner: day >= (5 if owner == "N" else first_free))
    asked = request("U", slots=2, waited=waited, combination=combination)
    offers = make_offers(URGENT_FIRST, slots, asked)
    assert [(o.start, o.late) for o in offers] == [(at(first_free, n), True) for n in (30, 60)]


def test_the_reserve_shrinks_as_the_day_passes():
    def first_day(minutes):
        slots = calendar("NNUU", free=lambda day, _: day > 0)
        asked = replace(request("N", waited=2), now=at(0, minutes))
        return make_offers(URGENT_FIRST, slots, asked)[0].day

    assert (first_day(0), first_day(70)) == (at(2).date(), at(1).date())


def test_only_a_due_time_that_cannot_otherwise_be_met_opens_the_reserve():
    def starts(due, days=range(10)):
        slots = calendar(days=days, free=lambda day, owner: owner == "N" and day in (1, 8))
        return [o.start for o in make_offers(URGENT_FIRST, slots, request("N", waited=1, due=due))]

    assert starts(at(7)) == [at(1)]
    assert starts(at(9)) == starts(None) == [at(8)]
    assert starts(at(9), days=range(7)) == []


def test_a_margin_with_no_limit_offers_the_whole_window_and_no_barred_slot():
    rules, slots = RULES.model_copy(update={"mrc": inf}), calendar(free=lambda day, _: day != 3)
    offers = make_offers(rules, slots, request("N", combination=True))
    assert [o.start for o in offers] == [at(2), at(2, 30), at(4), at(4, 30), at(5), at(6)]


def test_a_department_with_no_groups_offers_its_early_days():
    offers = make_offers(Rules(), calendar(["Everyone"], range(40)), request("Everyone"))
    assert [offer.start for offer in offers] == [at(day) for day in range(8)]


def test_allocation_spreads_groups_over_the_day_and_shares_extra_slots():
    assert "".join("NSU"[owner] for owner in allocate([5, 4, 3], 12)) == "NSUNSNUSNUSN"
    assert [allocate([2, 0, 1], 30).count(owner) for owner in range(3)] == [20, 0, 10]


def test_a_simulated_department_serves_as_live_rules():
    department = reference_scenario().departments[0]
    assert make_offers(department, calendar(["Urgent"]), request("Urgent"))[0].start == at(0)


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (lambda: make_offers(RULES, calendar(), request("X")), "no group X. The groups are N, S"),
        (lambda: make_offers(RULES, calendar("Y"), request("N")), "no group Y"),
        (lambda: make_offers(RULES, calendar(), request("N", slots=0)), "at least one slot"),
        (lambda: make_offers(RULES, calendar("N", range(1501)), request("N")), "1,500 days"),
        (lambda: make_offers(RULES, [], request("N", due=at(1).replace(tzinfo=None))), "offset"),
        (lambda: validated(Group, name="N", from_day=3, till_day=2), "window of N is empty"),
        (lambda: validated(Rules, groups=[RULES.groups[0]] * 2), "2 groups are called N"),
        (lambda: validated(Rules, mrc=float("nan")), "mrc"),
        (lambda: validated(Rules, p1=True), "p1: Use a number"),
        (lambda: validated(Gaps, least_minutes=60, most_minutes=30), "longer than the greatest"),
        (lambda: allocate([0, 0], 5), "at least one group"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_refused_with_its_cause(action, cause):
    with pytest.raises(Invalid, match=cause):
        action()
