"""Build schedules by giving each patient in turn the first time at which they would not wait."""

import numpy as np

from slotcall.engines.clinic_day.layout import Floats, Ints, Layout, Limits
from slotcall.engines.compiled import kernel

# Planning is in whole units of time, of which the longest day has about this many.
_UNITS = 1_000


def random_construction(layout: Layout, random: np.random.Generator) -> Ints:
    """A schedule from anywhere along the trade-off: the more padding, the less waiting."""
    first_step = layout.network.first_step
    padded = layout.means * random.uniform(0.75, 1.05) + layout.sds * random.uniform(0, 1.2)
    visits = np.add.reduceat(padded, first_step[:-1])
    # Long visits tend to go first, so that short ones fill the gaps and end the day.
    urgency = visits * random.lognormal(0, random.uniform(0, 0.6), len(visits))
    unit = max(layout.limits.latest.max() / _UNITS, 0.25)
    return construct(layout, np.rint(padded / unit).astype(np.int64), unit, urgency)


def construct(layout: Layout, lengths: Ints, unit: float, urgency: Floats) -> Ints:
    """`lengths` is each step's duration in units of `unit` minutes."""
    first_step, limits = layout.network.first_step, layout.limits
    order = np.lexsort((-urgency, limits.latest))
    horizon = int(limits.latest.max() / unit) + np.add.reduceat(lengths, first_step[:-1]).max()
    room = np.repeat(layout.pools.servers[:, None], horizon + 1, axis=1)
    steps, pools = np.nonzero(layout.pools.uses)
    before = np.cumsum(lengths) - lengths
    offsets = before - np.repeat(before[first_step[:-1]], np.diff(first_step))
    claims = np.column_stack([pools, offsets[steps], offsets[steps] + lengths[steps]])
    return _place(order, claims, np.searchsorted(steps, first_step), limits, float(unit), room)


@kernel
def _place(
    order: Ints, claims: Ints, first_claim: Ints, limits: Limits, unit: float, room: Ints
) -> Ints:
    """A patient who fits nowhere goes where they clash least.

    A claim is a pool and a span of units after arrival. `room` is (pools, units) servers left.
    """
    due = np.empty_like(order)
    for patient in order:
        own = claims[first_claim[patient] : first_claim[patient + 1]]
        least = np.iinfo(np.int64).max
        for minute in range(limits.earliest[patient], limits.latest[patient] + 1, limits.block):
            clashes = _clashes(own, int(minute / unit), room)
            if clashes < least:
                least, due[patient] = clashes, minute
            if clashes == 0:
                break
        arrives = int(due[patient] / unit)
        for claim in own:
            for moment in range(arrives + claim[1], arrives + claim[2]):
                room[claim[0], moment] -= 1
    return due


@kernel
def _clashes(claims: Ints, arrives: int, room: Ints) -> int:
    clashes = 0
    for claim in claims:
        for left in room[claim[0], arrives + claim[1] : arrives + claim[2]]:
            clashes += max(1 - left, 0)
    return clashes
