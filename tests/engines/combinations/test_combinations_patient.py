from collections import Counter
from itertools import combinations
from random import Random

import pytest

from slotcall.common.errors import Invalid
from slotcall.engines.combinations import Gaps, Obstacle, Offer, combine
from tests.engines.combinations import plain
from tests.engines.combinations.plain import at


def offer(day, minute, cost=0.0, minutes=30, resource=1):
    return Offer(resource, at(day, minute), at(day, minute + minutes), at(day).date(), cost, False)


def random_case(random):
    visits, least = random.randint(1, 5), random.choice([0, 15, 45])
    offers = [
        [
            offer(random.randrange(2), random.randrange(0, 360, 15), cost / 4, minutes, resource)
            for resource in range(random.randint(1, 4 if visits > 3 else 7))
            for cost in [random.randrange(3)]
        ]
        for minutes in random.choices([10, 15, 40], k=visits)
    ]
    if visits > 1 and random.random() < 0.3:
        offers[1] = offers[0]  # Two visits to one department.
    pairs = combinations(random.sample(range(visits), visits), 2)
    order = [pair for pair in pairs if random.random() < 0.25]
    return offers, Gaps(least_minutes=least, most_minutes=least + random.choice([0, 150])), order


def rank(chosen):
    return sum(each.cost for each in chosen), min(each.start for each in chosen)


def test_options_match_trying_every_combination():
    outcomes = Counter()
    for seed in range(600):
        offers, gaps, order = random_case(Random(seed))
        possible, proposal = plain.combinations(offers, gaps, order), combine(offers, gaps, order)
        outcomes[proposal.obstacle or len(offers)] += 1
        if possible:
            ranks = [rank(option.offers) for option in proposal.options]
            assert ranks == sorted(ranks)
            assert ranks[0] == min(map(rank, possible)), seed
            for option in proposal.options:
                assert option.offers in possible
                assert option.cost == rank(option.offers)[0]
        elif plain.combinations(offers, gaps):
            assert proposal.obstacle is Obstacle.ORDER
        elif set.intersection(*({each.day for each in times} for times in offers)):
            assert proposal.obstacle is Obstacle.GAPS
        else:
            assert proposal.obstacle is Obstacle.NO_COMMON_DAY
    assert len(outcomes) == 8


@pytest.mark.parametrize(("gap", "fits"), [(44, False), (45, True), (135, True), (136, False)])
def test_both_gap_limits_are_inclusive(gap, fits):
    assert bool(combine([[offer(0, 0)], [offer(0, 30 + gap)]]).options) is fits


def test_options_are_on_different_days_where_there_are_enough():
    times = [offer(day, minute, cost=day) for day in range(4) for minute in range(0, 480, 30)]
    assert [each.offers[0].start for each in combine([times]).options] == [at(0), at(1), at(2)]


def test_options_on_one_day_are_hours_apart():
    times = [offer(0, minute, resource=n) for minute in range(0, 210, 30) for n in (1, 2)]
    assert [each.offers[0].start for each in combine([times]).options] == [at(0), at(0, 120)]


def test_visits_without_any_time_are_named():
    proposal = combine([[offer(0, 0)], [], []])
    assert (proposal.obstacle, proposal.without_time) == (Obstacle.NO_TIME, (1, 2))


@pytest.mark.parametrize(
    ("visits", "more", "cause"),
    [
        (0, {}, "from 1 to 5 visits"),
        (6, {}, "from 1 to 5 visits"),
        (3, {"order": [(0, 1), (1, 2), (2, 0)]}, "circle"),
        (2, {"order": [(1, 1)]}, "circle"),
        (2, {"order": [(0, 2)]}, "not given"),
        (1, {"count": 0}, "at least one option"),
    ],
)
def test_bad_input_is_refused_with_its_cause(visits, more, cause):
    with pytest.raises(Invalid, match=cause):
        combine([[offer(0, 0)]] * visits, **more)
