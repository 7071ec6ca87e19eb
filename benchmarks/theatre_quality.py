"""The paper's Tables II to IV for MPLA, and `joint` beside the paper's best.

Each figure is a mean over instances, with its standard error. All plans and policies of an
instance meet the same simulated days, which no plan or look-ahead has seen.
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from statistics import fmean, stdev
from typing import NamedTuple

from benchmarks.theatre_instances import random_day, scheduled
from slotcall.engines import theatre
from slotcall.engines.theatre import Method, PlanOptions, Policy, SimulationOptions

ROOMS = (3, 6, 12)
# By load, then rooms. Light days cost less to simulate and vary more, so they get more of both.
INSTANCES = {0.75: {3: 20, 6: 10, 12: 10}, 1.25: {3: 20, 6: 10, 12: 5}}
DAYS = {0.75: {3: 400, 6: 300, 12: 200}, 1.25: {3: 200, 6: 100, 12: 60}}
SETTINGS = [(0.3, 0.75), (0.7, 0.75), (0.3, 1.25), (0.7, 1.25)]
# The published averages for strategy II, in the order of SETTINGS.
TABLE_II = {3: (10.6, 14.8, 7.4, 11.1), 6: (25.4, 29.2, 11.1, 19.1), 12: (33.6, 36.0, 18.6, 26.1)}
TABLE_III = {3: (2.8, 5.4, 2.3, 3.1), 6: (5.4, 6.0, 2.9, 5.0), 12: (7.0, 9.3, 5.0, 6.4)}
TABLE_IV = (6.3, 7.7, 4.1, 6.0)


class Instance(NamedTuple):
    rooms: int
    erratic_share: float
    load: float
    seed: int


class Outcome(NamedTuple):
    """Shares of cost."""

    instance: Instance
    saved_on_static: float
    saved_on_fcfs: float
    above_bound: float | None
    saved_by_joint: float
    joint_saved_on_means: float


def measure(instance: Instance) -> Outcome:
    day, seed = random_day(*instance), instance.seed
    days = DAYS[instance.load][instance.rooms]
    asb, joint = (
        theatre.plan(day, PlanOptions(method=method, seed=seed, time_limit=60))
        for method in (Method.ASB, Method.JOINT)
    )

    def simulate(plan: theatre.Plan, policy: Policy, bound: bool = False) -> theatre.Simulation:
        options = SimulationOptions(policy=policy, days=days, bound=bound, seed=seed)
        return theatre.simulate(scheduled(day, plan), options)

    mpla = simulate(asb, Policy.MPLA, bound=instance.rooms == 3)
    return Outcome(
        instance,
        saved_on_static=1 - mpla.mean_cost / simulate(asb, Policy.STATIC).mean_cost,
        saved_on_fcfs=1 - mpla.mean_cost / simulate(asb, Policy.FCFS).mean_cost,
        above_bound=mpla.mean_cost / mpla.bound - 1 if mpla.bound else None,
        saved_by_joint=1 - simulate(joint, Policy.MPLA).mean_cost / mpla.mean_cost,
        joint_saved_on_means=joint.saving,
    )


def measure_all() -> list[Outcome]:
    shapes = [
        (rooms, share, load)
        for rooms, (share, load) in product(reversed(ROOMS), SETTINGS)
        for _ in range(INSTANCES[load][rooms])
    ]
    with ProcessPoolExecutor(2) as pool:
        return list(pool.map(measure, (Instance(*s, seed) for seed, s in enumerate(shapes))))


def percent(shares: Sequence[float]) -> str:
    return f"{100 * fmean(shares):.1f} ± {100 * stdev(shares) / len(shares) ** 0.5:.1f}"


PAPER_HEADINGS = (
    "rooms",
    "erratic share, load",
    "MPLA saves on static, %",
    "Table II",
    "MPLA saves on FCFS, %",
    "Table III",
    "MPLA above the bound, %",
    "Table IV",
)


def paper_rows(outcomes: list[Outcome]) -> Iterator[Sequence[object]]:
    for rooms, (column, (share, load)) in product(ROOMS, enumerate(SETTINGS)):
        group = [each for each in outcomes if each.instance[:3] == (rooms, share, load)]
        gaps = [each.above_bound for each in group if each.above_bound is not None]
        yield (
            rooms,
            f"{share}, {load:.0%}",
            percent([each.saved_on_static for each in group]),
            TABLE_II[rooms][column],
            percent([each.saved_on_fcfs for each in group]),
            TABLE_III[rooms][column],
            *((percent(gaps), TABLE_IV[column]) if gaps else ("", "")),
        )


JOINT_HEADINGS = (
    "rooms",
    "load",
    "instances",
    "`joint` saves on ASB, both with MPLA, %",
    "`joint` saves on planning by means, both with FCFS, %",
)


def joint_rows(outcomes: list[Outcome]) -> Iterator[Sequence[object]]:
    for load, rooms in product((0.75, 1.25), (*ROOMS, "all")):
        group = [
            each
            for each in outcomes
            if each.instance.load == load and rooms in (each.instance.rooms, "all")
        ]
        yield (
            rooms,
            f"{load:.0%}",
            len(group),
            percent([each.saved_by_joint for each in group]),
            percent([each.joint_saved_on_means for each in group]),
        )
