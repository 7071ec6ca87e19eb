"""Play each policy through the same weeks, and count what came of it."""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta

from pydantic import Field

from slotcall.common.fields import Input
from slotcall.testing.sandbox import Sandbox
from slotcall.testing.simulation.desks import Desk, FirstToAccept, Message, Rolling
from slotcall.testing.simulation.world import BEGINS, DAY, HOUR, WEEK, Assumptions, Place, World

STEP = timedelta(minutes=15)
WAVES, EVERYONE, ROLLING = "first to accept, waves of 5", "first to accept, everyone", "rolling"


class Runs(Input):
    runs: int = Field(1, ge=1, le=100)
    seed: int = Field(0, ge=0, lt=2**31)


@dataclass(frozen=True)
class Figures:
    """Counts are means of the runs. A share of nothing is None."""

    policy: str
    slots_cancelled: float
    refilled: float | None
    """One less the slots that went unused, wherever a chain left them, over those cancelled."""
    refilled_at_short_notice: float | None
    """Of the slots that were cancelled under a day ahead."""
    patients_helped: float
    priority_days: float
    messages_per_patient_helped: float | None
    most_asked_in_a_week: int
    unsuitable_times: int
    """Over all the runs."""


@dataclass(frozen=True)
class Comparison:
    assumptions: Assumptions
    runs: int
    seed: int
    policies: list[Figures]


def compare(
    assumed: Assumptions, runs: Runs, progress: Callable[[float], None] = lambda _done: None
) -> Comparison:
    counts: dict[str, list[Counter[str]]] = defaultdict(list)
    for run in range(runs.runs):
        for name, wave in ((WAVES, 5), (EVERYONE, None)):
            world = World(assumed, runs.seed + run)
            counts[name].append(_play(world, FirstToAccept(world, wave), lambda _done: None))

        def report(done: float, run: int = run) -> None:
            progress((run + done) / runs.runs)

        with Sandbox(now=BEGINS - HOUR) as box:
            desk = Rolling(world := World(assumed, runs.seed + run), box)
            counted = _play(world, desk, report)
        counts[ROLLING].append(counted + Counter(unsuitable=desk.unsuitable))
    return Comparison(assumed, runs.runs, runs.seed, [_figures(*each) for each in counts.items()])


def _play(world: World, desk: Desk, progress: Callable[[float], None]) -> Counter[str]:
    ends, messages = world.assumed.ends, 0
    notice_of: dict[Place, timedelta] = {}
    openings: dict[int, list[Message]] = defaultdict(list)
    cancellations: dict[int, list[Place]] = defaultdict(list)
    for at, place in sorted(world.cancellations):
        cancellations[_step_of(at)].append(place)
    for step in range(steps := _step_of(ends)):
        now = BEGINS + step * STEP
        for message in desk.work_until(now):
            messages += 1
            if message.on_opening and (opened := world.ask(message.to, now)):
                openings[_step_of(opened)].append(message)
        for person, on_opening in openings.pop(step, ()):
            if on_opening and not person.has_left:
                on_opening(now)
        for place in cancellations[step]:
            if (holder := world.diary[place]) and holder.place and holder.seen_at > now:
                desk.cancel(holder)
                slots = holder.slots_from(holder.place)
                notice_of |= {slot: slot.start - now for slot in slots if slot.start < ends}
                holder.has_left = True
                world.put(holder, None)
        progress(step / steps)
    return _count(world, notice_of) + Counter(messages=messages)


def _step_of(instant: datetime) -> int:
    return (instant - BEGINS) // STEP


def _count(world: World, notice_of: dict[Place, timedelta]) -> Counter[str]:
    short = [slot for slot, notice in notice_of.items() if notice < DAY]
    helped = [p for p in world.people if not p.has_left and p.seen_at != p.first_seen_at]
    weeks = (
        sum(first <= at < first + WEEK for at in person.asked_at)
        for person in world.people
        for first in person.asked_at
    )
    return Counter(
        cancelled=len(notice_of),
        unused=sum(slot.start < world.assumed.ends for slot in world.free()),
        short=len(short),
        short_refilled=sum(world.diary[slot] is not None for slot in short),
        helped=len(helped),
        gained=sum(each.priority * (each.first_seen_at - each.seen_at).days for each in helped),
        most_asked=max(weeks, default=0),
    )


def _figures(policy: str, runs: list[Counter[str]]) -> Figures:
    total = sum(runs, Counter())

    def ratio(count: int, of: str) -> float | None:
        return count / total[of] if total[of] else None

    return Figures(
        policy=policy,
        slots_cancelled=total["cancelled"] / len(runs),
        refilled=ratio(total["cancelled"] - total["unused"], "cancelled"),
        refilled_at_short_notice=ratio(total["short_refilled"], "short"),
        patients_helped=total["helped"] / len(runs),
        priority_days=total["gained"] / len(runs),
        messages_per_patient_helped=ratio(total["messages"], "helped"),
        most_asked_in_a_week=max(each["most_asked"] for each in runs),
        unsuitable_times=total["unsuitable"],
    )
