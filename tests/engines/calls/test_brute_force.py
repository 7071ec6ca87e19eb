"""Small random calls against every possible result, worked out slot by slot."""

from datetime import timedelta
from fractions import Fraction
from functools import cache, lru_cache
from itertools import product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slotcall.engines.calls import (
    Aim,
    Bid,
    CallProblem,
    Method,
    Options,
    Place,
    Span,
    Window,
    solve,
)
from tests.support.clinic import at

pytestmark = pytest.mark.slow

RESOURCES, SLOTS, SLOT, DAY = ("A", "B"), 6, timedelta(minutes=30), timedelta(days=1)


def time(slot):
    return at(0, 9) + slot * SLOT


@st.composite
def windows(draw):
    # Halves fall between slots, and the range overhangs the calendar at both ends.
    first = draw(st.integers(-2, 2 * SLOTS - 1))
    last = first + draw(st.integers(1, 2 * SLOTS + 4))
    resource = draw(st.sampled_from([None, *RESOURCES]))
    return Window(start=time(first / 2), end=time(last / 2), resource=resource)


@st.composite
def problems(draw):
    spare = {(resource, slot) for resource, slot in product(RESOURCES, range(SLOTS))}
    whole_day = Window(start=time(0), end=time(SLOTS))

    def current(number, minutes):
        """None, a time that others may want, or one after all that is chosen."""
        resource, first = draw(st.sampled_from(RESOURCES)), draw(st.integers(-2, SLOTS - 1))
        wanted = {(resource, first + k) for k in range(-(-minutes // 30))}
        if wanted <= spare:
            spare.difference_update(wanted)
            return Place(resource=resource, start=time(first))
        return draw(st.none() | st.just(Place(resource="A", start=time(20 + 3 * number))))

    visits = [(30, 0), (20, 0), (45, 0), (60, 0), (90, 0), (15, 15), (30, 30), (45, 20)]
    lengths = draw(st.lists(st.sampled_from(visits), min_size=2, max_size=4))
    bids = [
        Bid(
            patient=f"P{number}",
            priority=draw(st.integers(1, 3)),
            minutes=minutes,
            after_minutes=after,
            waiting_days=draw(st.integers(0, 3)),
            choices=draw(st.lists(windows() | st.just(whole_day), min_size=1, max_size=3)),
            current=current(number, minutes + after),
            busy=draw(st.just([]) | st.lists(windows(), max_size=1)),
            starts_from=draw(st.none() | st.integers(0, SLOTS).map(lambda half: time(half / 2))),
            starts_before=draw(st.none() | st.integers(1, SLOTS).map(time)),
        )
        for number, (minutes, after) in enumerate(lengths)
    ]
    free = [
        Span(resource=resource, start=time(slot), end=time(slot + 1))
        for resource, slot in sorted(spare)
        if draw(st.booleans())
    ]
    options = Options(chains=draw(st.booleans()))
    return CallProblem(slot_minutes=30, free=free, bids=bids, options=options)


def slots_of(span):
    return frozenset(
        (span.resource, span.start + k * SLOT) for k in range((span.end - span.start) // SLOT)
    )


def length(bid):
    return -(-(bid.minutes + bid.after_minutes) // 30) * SLOT


@cache
def held_by(bid):
    if bid.current is None:
        return frozenset()
    return slots_of(Span(**dict(bid.current), end=bid.current.start + length(bid)))


@lru_cache(1)
def in_play(problem):
    chains = problem.options.chains and problem.options.method == "optimal"
    held = map(held_by, problem.bids if chains else [])
    return frozenset().union(*map(slots_of, problem.free), *held)


def allowed(problem, bid):
    """Each set of slots that the bidder may be given, with its best rank."""
    free = in_play(problem)
    ranks = {}
    for (rank, choice), (resource, start) in product(enumerate(bid.choices), free):
        end = start + length(bid)
        slots = slots_of(Span(resource=resource, start=start, end=end))
        leaves = start + timedelta(minutes=bid.minutes) if bid.after_minutes else end
        chosen = (
            choice.resource in (None, resource) and choice.start <= start and leaves <= choice.end
        )
        clash = any(
            b.resource in (None, resource)
            and b.start < (end if b.resource else leaves)
            and start < b.end
            for b in bid.busy
        )
        late = bid.starts_before is not None and start >= bid.starts_before
        early = bid.starts_from is not None and start < bid.starts_from
        if problem.options.aim == "days" and bid.current:
            late |= bid.current.start - start < DAY
        if slots <= free and chosen and not (clash or late or early) and slots != held_by(bid):
            ranks.setdefault(slots, rank)
    return ranks


def all_results(options, used=frozenset()):
    if not options:
        yield {}
        return
    (bid, ranks), *rest = options
    if not held_by(bid) & used:
        yield from all_results(rest, used | held_by(bid))
    for slots, rank in ranks.items():
        if not slots & used:
            for others in all_results(rest, used | slots):
                yield others | {bid: (slots, rank)}


def gains(placed):
    """Score, preference and days waited."""
    return (
        sum(bid.priority * len(slots) for bid, (slots, _) in placed.items()),
        sum(1 - Fraction(rank, len(bid.choices)) for bid, (_, rank) in placed.items()),
        sum(bid.waiting_days for bid in placed),
    )


def merit(problem, placed):
    """Score, preference, fewest blocks left and days waited, in that order."""
    kept = (held_by(bid) for bid in problem.bids if bid not in placed)
    left = in_play(problem).difference(*kept, *(slots for slots, _ in placed.values()))
    score, preference, waited = gains(placed)
    blocks = sum((resource, start - SLOT) not in left for resource, start in left)
    return score, preference, -blocks, waited


def by_tier(_problem, placed):
    return [
        gains({bid: place for bid, place in placed.items() if bid.priority == priority})
        for priority in (3, 2, 1)
    ]


def checked(problem, result):
    """The result as `all_results` states one, once it is known to break no rule."""
    bids = {bid.patient: bid for bid in problem.bids}
    placed = {bids[each.patient]: (slots_of(each), each.choice - 1) for each in result.assignments}
    winners = {slot: bid for bid, (slots, _) in placed.items() for slot in slots}
    kept = frozenset().union(*(held_by(bid) for bid in problem.bids if bid not in placed))
    assert len(winners) == sum(len(slots) for slots, _ in placed.values())
    assert not kept.intersection(winners)
    assert sorted(each.patient for each in result.assignments + result.unassigned) == sorted(bids)
    assert all(allowed(problem, bid)[slots] == rank for bid, (slots, rank) in placed.items())

    expected = frozenset().union(*map(slots_of, problem.free), *map(held_by, placed))
    expected = expected.difference(winners)
    assert frozenset().union(*map(slots_of, result.free)) == expected
    assert all((block.resource, block.end) not in expected for block in result.free)

    for each in result.unassigned:
        bid = bids[each.patient]
        open_to_them = [slots for slots in allowed(problem, bid) if not slots & kept - held_by(bid)]
        assert each.reason == ("outbid" if open_to_them else "no_fit")
        if open_to_them:
            rival = min(max(winners[s].priority for s in o if s in winners) for o in open_to_them)
            order = (rival > bid.priority) - (rival < bid.priority)
            assert each.lost_to == {1: "more_urgent", 0: "as_urgent", -1: "less_urgent"}[order]
    return placed


def best(problem, measure):
    options = [(bid, allowed(problem, bid)) for bid in problem.bids]
    return max(measure(problem, placed) for placed in all_results(options))


def under(problem, **options):
    return problem.model_copy(update={"options": problem.options.model_copy(update=options)})


@settings(max_examples=200)
@given(problems())
def test_optimal_is_the_best_of_all_results_down_to_the_tie_breaks(problem):
    result = solve(problem)
    assert merit(problem, checked(problem, result)) == best(problem, merit)
    assert result.score == result.bound
    assert result.proven_optimal
    assert result.ties_settled


@settings(max_examples=100)
@given(problems())
def test_under_strict_priority_each_tier_does_its_best_before_the_next(problem):
    result = solve(under(problem, strict_priority=True))
    assert by_tier(problem, checked(problem, result)) == best(problem, by_tier)


@given(
    problems(),
    st.sampled_from(
        [
            {"method": Method.GRA},
            {"time_limit": 1e-9},
            {"time_limit": 1e-9, "strict_priority": True},
        ]
    ),
)
def test_an_inexact_result_is_valid_and_its_bound_is_true(problem, options):
    problem = under(problem, **options)
    result = solve(problem)
    score = merit(problem, checked(problem, result))[0]
    assert score == result.score <= best(problem, merit)[0] <= result.bound
    assert result.proven_optimal == (result.score == result.bound)


@st.composite
def weeks(draw):
    """Three slots on each of four days, for the aim that counts days."""
    days = (0, 1, 2, 6)
    spare = {48 * day + slot for day in days for slot in range(3)}
    whole_days = [Window(start=time(48 * day), end=time(48 * day + 3)) for day in days]
    bids = []
    for number in range(draw(st.integers(2, 4))):
        size, first = draw(st.integers(1, 2)), draw(st.sampled_from([-1, *sorted(spare)]))
        is_booked = (wanted := set(range(first, first + size))) <= spare
        spare -= wanted if is_booked else set()
        bids.append(
            Bid(
                patient=f"P{number}",
                priority=draw(st.integers(1, 3)),
                minutes=30 * size,
                waiting_days=draw(st.integers(0, 3)),
                choices=draw(st.lists(st.sampled_from(whole_days), min_size=1, max_size=3)),
                current=Place(resource="A", start=time(first)) if is_booked else None,
                seen_otherwise=time(48 * 9),
            )
        )
    spans = (Span(resource="A", start=time(slot), end=time(slot + 1)) for slot in sorted(spare))
    options = Options(aim=Aim.DAYS, chains=draw(st.booleans()))
    free = [span for span in spans if draw(st.booleans())]
    return CallProblem(slot_minutes=30, free=free, bids=bids, options=options)


def by_days(problem, placed):
    """Free time filled, the sooner the better; priority times days, less 1 a move; days waited."""
    free = sorted(frozenset().union(*map(slots_of, problem.free)), reverse=True)
    return (
        sum(free.index(slot) + 1 for slots, _ in placed.values() for slot in slots if slot in free),
        sum(
            bid.priority
            * ((bid.current.start if bid.current else time(48 * 9)) - min(slots)[1]).days
            - 1
            for bid, (slots, _) in placed.items()
        ),
        sum(bid.waiting_days for bid in placed),
    )


def by_days_in_tiers(problem, placed):
    tiers = ({bid: place for bid, place in placed.items() if bid.priority == n} for n in (3, 2, 1))
    return [(*by_days(problem, tier), gains(tier)[1]) for tier in tiers]


@settings(max_examples=150)
@given(weeks(), st.booleans())
def test_the_days_aim_fills_the_soonest_time_and_then_gains_the_most(problem, strict):
    problem, measure = under(problem, strict_priority=strict), [by_days, by_days_in_tiers][strict]
    assert measure(problem, checked(problem, solve(problem))) == best(problem, measure)


@given(weeks())
def test_the_days_aim_cut_short_still_moves_nobody_later_or_for_a_trifle(problem):
    problem = under(problem, time_limit=1e-9)
    assert by_days(problem, checked(problem, solve(problem))) <= best(problem, by_days)
