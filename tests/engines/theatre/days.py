"""Small days for the tests, and plain slow versions of the paper's rules to check against."""

import numpy as np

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
