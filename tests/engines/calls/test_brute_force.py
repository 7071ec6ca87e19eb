"""Small random calls against every possible result, worked out slot by slot."""

from datetime import timedelta
from fractions import Fraction
from itertools import product

from hypothesis import given, settings
from hypothesis import strategies as st

from slotcall.engines.calls import Bid, CallProblem, Method, Options, Place, Span, Window, solve
from tests.support.clinic import at

RESOURCES, SLOTS, SLOT = ("A", "B"), 6, timedelta(minutes=30)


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
    free = [
        Span(resource=resource, start=time(slot), end=time(slot + 1))
        for resource, slot in product(RESOURCES, range(SLOTS))
        if draw(st.sampled_from([True, True, False]))
    ]
    whole_day = Window(start=time(0), end=time(SLOTS))
    bids = [
        Bid(
            patient=f"P{number}",
            priority=draw(st.integers(1, 3)),
            minutes=draw(st.sampled_from([30, 20, 45, 60, 90])),
            waiting_days=draw(st.integers(0, 3)),
            choices=draw(st.lists(windows() | st.just(whole_day), min_size=1, max_size=3)),
            current=draw(st.none() | st.just(Place(resource="A", start=time(SLOTS + 3 * number)))),
            busy=draw(st.just([]) | st.lists(windows(), max_size=1)),
            starts_before=draw(st.none() | st.integers(1, SLOTS).map(time)),
        )
        for number in range(draw(st.integers(2, 5)))
    ]
    return CallProblem(slot_minutes=30, free=free, bids=bids)


def slots_of(span):
    return frozenset(
        (span.resource, span.start + k * SLOT) for k in range((span.end - span.start) // SLOT)
    )


def length(bid):
    return -(-bid.minutes // 30) * SLOT


def allowed(problem, bid):
    """Each set of slots that the bidder may be given, with its best rank."""
    free = frozenset().union(*map(slots_of, problem.free))
    ranks = {}
    for (rank, choice), (resource, start) in product(enumerate(bid.choices), free):
        end = start + length(bid)
        slots = slots_of(Span(resource=resource, start=start, end=end))
        chosen = choice.resource in (None, resource) and choice.start <= start and end <= choice.end
        clash = any(
            b.resource in (None, resource) and b.start < end and start < b.end for b in bid.busy
        )
        late = bid.starts_before is not None and start >= bid.starts_before
        if slots <= free and chosen and not clash and not late:
            ranks.setdefault(slots, rank)
    return ranks


def all_results(options, used=frozenset()):
    if not options:
        yield {}
        return
    (bid, ranks), *rest = options
    yield from all_results(rest, used)
    for slots, rank in ranks.items():
        if not slots & used:
            for others in all_results(rest, used | slots):
                yield others | {bid: (slots, rank)}


def merit(free, placed):
    """Score, preference, fewest blocks left and days waited, in that order."""
    left = free.difference(*(slots for slots, _ in placed.values()))
    return (
        sum(bid.priority * len(slots) for bid, (slots, _) in placed.items()),
        sum(1 - Fraction(rank, len(bid.choices)) for bid, (_, rank) in placed.items()),
        -sum((resource, start - SLOT) not in left for resource, start in left),
        sum(bid.waiting_days for bid in placed),
    )


def checked(problem, result):
    """The result as `all_results` states one, once it is known to break no rule."""
    bids = {bid.patient: bid for bid in problem.bids}
    placed = {bids[each.patient]: (slots_of(each), each.choice - 1) for each in result.assignments}
    used = [slot for slots, _ in placed.values() for slot in slots]
    assert len(used) == len(set(used))
    assert sorted(each.patient for each in result.assignments + result.unassigned) == sorted(bids)
    assert all(slots in allowed(problem, bid) for bid, (slots, _) in placed.items())
    assert all(allowed(problem, bid)[slots] == rank for bid, (slots, rank) in placed.items())

    vacated = [
        Span(resource="A", start=bid.current.start, end=bid.current.start + length(bid))
        for bid in placed
        if bid.current
    ]
    expected = frozenset().union(*map(slots_of, [*problem.free, *vacated])).difference(used)
    assert frozenset().union(*map(slots_of, result.free)) == expected
    assert all((block.resource, block.end) not in expected for block in result.free)

    for each in result.unassigned:
        options = allowed(problem, bids[each.patient])
        assert each.reason == ("outbid" if options else "no_fit")
        assert all(slots.intersection(used) for slots in options)
    return placed


def best_merit(problem):
    free = frozenset().union(*map(slots_of, problem.free))
    options = [(bid, allowed(problem, bid)) for bid in problem.bids]
    return free, max(merit(free, placed) for placed in all_results(options))


@settings(max_examples=300)
@given(problems())
def test_optimal_is_the_best_of_all_results_down_to_the_tie_breaks(problem):
    result = solve(problem)
    free, best = best_merit(problem)
    assert merit(free, checked(problem, result)) == best
    assert result.score == result.bound == best[0]
    assert result.proven_optimal
    assert result.ties_settled


@given(problems(), st.sampled_from([Options(method=Method.GRA), Options(time_limit=1e-9)]))
def test_an_inexact_result_is_valid_and_its_bound_is_true(problem, options):
    result = solve(problem, options)
    free, best = best_merit(problem)
    assert merit(free, checked(problem, result))[0] == result.score <= best[0] <= result.bound
    assert result.proven_optimal == (result.score == result.bound)
