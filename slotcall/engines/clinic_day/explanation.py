"""Follow one schedule through many days, to show who waits and where queues form."""

import math

import numpy as np

from slotcall.engines.clinic_day.days import TICKS_PER_MINUTE
from slotcall.engines.clinic_day.events import empty_trace, run_events
from slotcall.engines.clinic_day.layout import Floats, Ints, Layout
from slotcall.engines.clinic_day.report import fresh_days
from slotcall.engines.clinic_day.result import Explanation, Load, Visit

_BIN_MINUTES = (5, 10, 15, 30, 60, 120, 240, 480, 1440)
_MOST_BINS = 100
# The timeline leaves out the end of the very longest days.
_SHOWN_SHARE = 0.95


def explain_schedule(layout: Layout, due: Ints, seed: int) -> Explanation:
    history = _History(layout, due, seed)
    span = float(np.quantile(history.completion, _SHOWN_SHARE))
    width = next((w for w in _BIN_MINUTES if span <= w * _MOST_BINS), math.ceil(span / _MOST_BINS))
    edges = width * np.arange(max(math.ceil(span / width), 1) + 1)
    return Explanation(
        visits=_visits(layout, due, history),
        loads=tuple(
            _load(layout, number, name, history, edges)
            for number, name in enumerate(layout.problem.resources)
        ),
        bin_minutes=width,
        replications=len(history.completion),
    )


class _History:
    """Each step's times in minutes, shaped (days, steps). They are all 0 for a no-show."""

    def __init__(self, layout: Layout, due: Ints, seed: int) -> None:
        network, days = layout.network, fresh_days(layout, seed)
        trace = empty_trace(*days.durations.shape)
        waits = np.zeros_like(due)
        for day in range(len(days.durations)):
            run_events(network, days, due, day, trace, day, waits)
        self.waits = waits / TICKS_PER_MINUTE
        self.comes = days.comes
        self.happens = np.repeat(days.comes, np.diff(network.first_step), axis=1)
        self.room = trace.room
        self.ready, self.start = trace.ready / TICKS_PER_MINUTE, trace.start / TICKS_PER_MINUTE
        self.end = (trace.start + days.durations) * self.happens / TICKS_PER_MINUTE
        self.release = np.where(network.blocking, np.roll(self.start, -1, axis=1), self.end)
        self.completion = self.end.max(axis=1)


def _visits(layout: Layout, due: Ints, history: _History) -> tuple[Visit, ...]:
    first_step, turnout = layout.network.first_step, np.maximum(history.comes.sum(axis=0), 1)
    waits = history.waits / turnout
    leaving = history.end[:, first_step[1:] - 1].sum(axis=0) / turnout
    return tuple(
        Visit(layout.problem.patients[n].id, int(due[n]), float(waits[n]), float(leaving[n]))
        for n in np.argsort(due, kind="stable")
    )


def _load(layout: Layout, resource: int, name: str, history: _History, edges: Ints) -> Load:
    """A patient counts as queueing for the room that they get, and for their surgeon."""
    network, days = layout.network, len(history.completion)
    operates = network.surgeon == resource
    steps = np.flatnonzero(operates | (network.rooms == resource).any(axis=1))
    served = history.happens[:, steps] & (operates[steps] | (history.room[:, steps] == resource))
    ready, start, end = (at[:, steps][served] for at in (history.ready, history.start, history.end))
    # A surgeon is free when the operation ends, even if the room is not.
    release = np.where(operates[steps], history.end[:, steps], history.release[:, steps])[served]
    servers = int(network.servers[resource])
    return Load(
        resource=name,
        servers=servers,
        utilisation=float((release - start).sum() / (servers * history.completion.sum() or 1)),
        mean_wait_minutes=float((start - ready).sum() / max(len(start), 1)),
        blocked_minutes=float((release - end).sum() / days),
        busy=tuple((_overlap(start, release, edges) / days).tolist()),
        queue=tuple((_overlap(ready, start, edges) / days).tolist()),
    )


def _overlap(begins: Floats, ends: Floats, edges: Ints) -> Floats:
    """The mean number of the spans that are open in each bin. `edges` are evenly spaced from 0."""

    def passed(times: Floats) -> Floats:
        position = np.minimum(times / edges[1], len(edges) - 1)
        bins = position.astype(np.int64)
        so_far = np.bincount(bins, minlength=len(edges)).cumsum()
        return np.asarray(so_far - np.bincount(bins, position - bins, minlength=len(edges)))[:-1]

    return np.maximum(passed(begins) - passed(ends), 0)
