"""How long a plan, a decision, a forecast and a simulated day take, on one core."""

from collections.abc import Iterator, Sequence
from itertools import count
from statistics import median

from benchmarks.theatre_instances import first_decision, random_day, scheduled, with_real_rules
from slotcall.engines import theatre
from slotcall.engines.theatre import Day, DispatchOptions, Method, PlanOptions, SimulationOptions

# The paper's largest days have 12 rooms and 38 surgeries; the others keep that ratio.
SIZES = [(3, 10), (6, 19), (12, 38), (20, 63), (30, 95), (40, 127)]
HEADINGS = (
    "rooms by surgeries",
    "`joint` plan, s",
    "ASB plan, s",
    "`joint` saves on ASB, both with FCFS",
    "MPLA decision on 1,000 scenarios, median / worst ms",
    "forecast, ms",
    "simulated day under MPLA, ms",
)


def day_of(rooms: int, surgeries: int) -> Day:
    days = (random_day(rooms, 0.7, surgeries * 180 / (rooms * 480), seed) for seed in count())
    return next(day for day in days if len(day.surgeries) == surgeries)


def row(day: Day, note: str = "") -> Sequence[object]:
    joint, asb = theatre.plan(day), theatre.plan(day, PlanOptions(method=Method.ASB))
    moment = first_decision(day, joint)
    options = [DispatchOptions(scenarios=1000, seed=seed) for seed in range(15)]
    decisions = [1000 * theatre.recommend(moment, each).seconds for each in options]
    days = 6000 // len(day.rooms) ** 2
    simulation = theatre.simulate(scheduled(day, joint), SimulationOptions(days=days))
    return (
        f"{len(day.rooms)} by {len(day.surgeries)}{note}",
        *(f"{plan.seconds:.2f}" + (", hurried" if plan.hurried else "") for plan in (joint, asb)),
        f"{1 - joint.expected_cost / asb.expected_cost:.1%}",
        f"{median(decisions):.1f} / {max(decisions):.1f}",
        f"{1000 * median(theatre.forecast(moment, each).seconds for each in options[:5]):.0f}",
        f"{1000 * simulation.seconds / days:.1f}",
    )


def rows() -> Iterator[Sequence[object]]:
    for size in SIZES:
        yield row(day_of(*size))
    yield row(with_real_rules(day_of(12, 38)), ", with turnover, room limits and shared surgeons")
