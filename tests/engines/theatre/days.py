"""Small days for the tests, and plain slow versions of the paper's rules to check against."""

import numpy as np
from hypothesis import strategies as st

from slotcall.engines.theatre import Day, Moment, Schedule


def surgery(name, minutes=60, sd=0, cost=1, **more):
    return {"id": name, "mean_minutes": minutes, "sd_minutes": sd, "waiting_cost": cost} | more


def fields(*surgeries, rooms=1, **more):
    return {
        "rooms": rooms,
        "session_minutes": 480,
        "overtime_cost": 1.5,
        "surgeries": surgeries,
    } | more


def day(*surgeries, **more):
    return Day(**fields(*surgeries, **more))


def schedule(*surgeries, arrivals=None, **more):
    """Whoever has no arrival given is promised minute 0."""
    everyone = {each["id"]: 0 for each in surgeries} | (arrivals or {})
    return Schedule(**fields(*surgeries, **more), arrivals=everyone)


def moment(*surgeries, now=0, arrivals=None, **more):
    everyone = {each["id"]: 0 for each in surgeries} | (arrivals or {})
    return Moment(**fields(*surgeries, **more), arrivals=everyone, now_minute=now)


def random_surgeries(count, seed, variation=0.4):
    random = np.random.default_rng(seed)
    means, costs = random.uniform(60, 240, count), random.choice([0.5, 1.5, 2.5], count)
    return [
        surgery(f"S{number}", float(mean), float(variation * mean), float(cost))
        for number, (mean, cost) in enumerate(zip(means, costs, strict=True))
    ]


def random_arrivals(surgeries, rooms, seed):
    later = np.random.default_rng(seed).uniform(30, 330, len(surgeries)).tolist()
    return {s["id"]: 0 if n < rooms else later[n] for n, s in enumerate(surgeries)}


def draw(surgeries, scenarios, seed=99):
    """Each id's log-normal durations."""
    random, minutes = np.random.default_rng(seed), {}
    for each in surgeries:
        variance = np.log(1 + (each["sd_minutes"] / each["mean_minutes"]) ** 2)
        centre = np.log(each["mean_minutes"]) - variance / 2
        minutes[each["id"]] = random.lognormal(centre, variance**0.5, scenarios)
    return minutes


def stage_cost(each, arrival, release):
    return np.maximum(arrival - release, 0) + each["waiting_cost"] * np.maximum(
        release - arrival, 0
    )


def plain_cost(surgeries, arrivals, minutes, releases, cheapest_first=False):
    """The mean cost of finishing the day from these [room, scenario] releases (algorithm 3)."""
    left, releases, cost = sorted(surgeries, key=lambda s: arrivals[s["id"]]), releases.copy(), 0
    while left:
        releases.sort(axis=0)
        costs = [stage_cost(each, arrivals[each["id"]], releases[0]).mean() for each in left]
        chosen = int(np.argmin(costs)) if cheapest_first else 0
        name, cost = left.pop(chosen)["id"], cost + costs[chosen]
        releases[0] = np.maximum(releases[0], arrivals[name]) + minutes[name]
    return cost + 1.5 * np.maximum(releases - 480, 0).sum(axis=0).mean()


def random_lists(surgeons, seed, most=3):
    random, surgeries = np.random.default_rng(seed), []
    for surgeon in range(surgeons):
        for _ in range(random.integers(1, most + 1)):
            mean, spread = float(random.uniform(50, 160)), float(random.uniform(0.15, 0.6))
            name = f"S{len(surgeries)}"
            surgeries.append(surgery(name, mean, spread * mean, 1.5, surgeon=f"Dr {surgeon}"))
    return surgeries


@st.composite
def ruled_days(draw_from, sds=(0,)):
    """Surgeries, and the day's other fields, with every rule that a list can have."""

    def rarely(*values):
        return st.sampled_from([None] * 6 + list(values))

    names = ["A", "B", "C"][: draw_from(st.integers(1, 3))]
    kinds = st.fixed_dictionaries(
        {
            "minutes": st.integers(20, 150),
            "sd": st.sampled_from(sds),
            "surgeon": st.sampled_from([None, "Ito", "Ito", "Roy"]),
            "patient": rarely("Theo", "Theo"),
            "rooms": rarely(names[:1], names[-1:]),
            "place": rarely("first", "last"),
            "fixed_minute": rarely(200),
            "changeover_minutes": rarely(35),
            "equipment": st.sampled_from([[], [], ["laser"]]),
            "busy": st.sampled_from([[]] * 4 + [[{"start_minute": 100, "end_minute": 160}]]),
            "emergency": st.sampled_from([False] * 7 + [True]),
        }
    )
    surgeries = [
        surgery(f"S{n}", **kind) for n, kind in enumerate(draw_from(st.lists(kinds, max_size=7)))
    ]
    for each in (each for each in surgeries if each["emergency"]):
        each["start_by_minute"] = draw_from(st.sampled_from([None, 240]))
    owned = {"surgeon": "Roy", "room": names[-1], "start_minute": 120, "end_minute": 300}
    return surgeries, {
        "rooms": [{"name": n, "ready_minute": draw_from(st.sampled_from([0, 25]))} for n in names],
        "equipment": {"laser": 1},
        "recovery_beds": draw_from(st.sampled_from([None, 1])),
        "sessions": draw_from(st.sampled_from([[], [owned]])),
    }
