"""Whole lists: what their plan saves, how long it takes, and how often surgeons change room."""

from collections.abc import Iterator, Sequence
from statistics import fmean

import numpy as np

from benchmarks.tables import table
from benchmarks.theatre_instances import SESSION, scheduled
from slotcall.engines import theatre
from slotcall.engines.theatre import Day, DispatchOptions, Moment, PlanOptions, SimulationOptions

TURNOVER, DAYS = 30, 200
BY_LISTS = PlanOptions(method="lists", time_limit=10)


def day_of(rooms: int, seed: int, *, scarce: bool = False) -> Day:
    """Of every 8 rooms' 13 surgeons, 3 have a whole day's list and the rest about half of one."""
    random, surgeries = np.random.default_rng([rooms, seed]), []
    for surgeon in range(rooms * 13 // 8):
        left = SESSION if surgeon % 13 < 3 else random.choice([190, 240, 290])
        while left >= 60:
            mean = float(random.uniform(50, min(left, 220)))
            left -= mean + TURNOVER
            length = {"mean_minutes": mean, "sd_minutes": mean * float(random.uniform(0.2, 0.5))}
            needs = ["C-arm"] * (random.random() < 0.1 and scarce)
            who = {"id": f"S{len(surgeries)}", "surgeon": f"D{surgeon}", "waiting_cost": 1.5}
            surgeries.append(who | length | {"equipment": needs})
    costs = {"overtime_cost": 1.5, "turnover_minutes": TURNOVER, "patient_waiting_cost": 0.5}
    shared = {"equipment": {"C-arm": rooms // 8}, "recovery_beds": rooms // 2} if scarce else {}
    return Day(rooms=rooms, session_minutes=SESSION, surgeries=surgeries, **costs, **shared)


def plan_rows() -> Iterator[Sequence[object]]:
    for rooms, seeds in ((8, 8), (40, 3)):
        for scarce in (False, True):
            days = [day_of(rooms, seed, scarce=scarce) for seed in range(seeds)]
            plans = [theatre.plan(day, BY_LISTS) for day in days]
            dawn = Moment(**dict(scheduled(days[0], plans[0])), now_minute=0)
            advice = theatre.advise(dawn, DispatchOptions(policy="lists"))
            yield (
                f"{rooms}{', sharing equipment and beds' * scarce}",
                f"{fmean(len(day.surgeries) for day in days):.0f}",
                f"{sum(p.expected_cost for p in plans) / sum(p.cost_on_means for p in plans):.2f}",
                f"{max(plan.seconds for plan in plans):.2f}",
                f"{1000 * (advice.rooms[-1].seconds + advice.forecast.seconds):.0f}",
            )


def desk_rows() -> Iterator[Sequence[object]]:
    days = [day_of(8, seed) for seed in range(4)]
    ways = {
        "`joint` and MPLA": (PlanOptions(), {"policy": "mpla"}),
        "`lists`, never moving": (BY_LISTS, {"policy": "lists", "may_move": False}),
        "`lists`": (BY_LISTS, {"policy": "lists"}),
    }
    for name, (planning, running) in ways.items():
        options = SimulationOptions(days=DAYS, **running)
        runs = [theatre.simulate(scheduled(d, theatre.plan(d, planning)), options) for d in days]
        followed = fmean(len(d.surgeries) - len({s.surgeon for s in d.surgeries}) for d in days)
        yield (
            name,
            f"{fmean(each.room_changes for each in runs):.2f} of {followed:.0f}",
            f"{fmean(each.idle_minutes for each in runs):.0f}",
            f"{fmean(each.overtime_minutes for each in runs):.0f}",
            f"{fmean(each.mean_cost for each in runs):.0f}" if planning is BY_LISTS else "",
        )


if __name__ == "__main__":
    theatre.warm_up()
    speeds = "slowest plan, s", "advice for all rooms, ms"
    table("Plans", ("rooms", "surgeries", "cost beside a careful desk's", *speeds), plan_rows())
    parts = "next surgeries in another room", "idle minutes", "overtime minutes", "cost"
    table("A day at the desk", ("planned and run by", *parts), desk_rows())
