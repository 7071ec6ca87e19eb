"""A clinic day as arrays. Steps are numbered patient by patient, and resources as listed."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotcall.engines.clinic_day.problem import ClinicProblem

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

NOBODY = -1
_NO_LIMIT = np.iinfo(np.int64).max


class Network(NamedTuple):
    """Who needs what, as the simulation reads it."""

    first_step: Ints
    """(patients + 1,)"""
    rooms: Ints
    """(steps, most alternatives + 1): the resources that can serve a step, then NOBODY."""
    surgeon: Ints
    """(steps,): a resource, or NOBODY."""
    blocking: Flags
    """(steps,)"""
    servers: Ints
    """(resources,)"""
    plain: bool
    """No step has alternatives, a surgeon or blocking."""


class Limits(NamedTuple):
    """When patients may be due, in minutes on the block grid. Arrays are (patients,)."""

    block: int
    earliest: Ints
    latest: Ints
    kind: Ints
    """Patients of one kind are interchangeable."""


class Pools(NamedTuple):
    """Groups of resources whose steps cannot go outside the group."""

    uses: Flags
    """(steps, pools)"""
    servers: Ints
    """(pools,)"""


@dataclass(frozen=True)
class Layout:
    problem: ClinicProblem
    network: Network
    limits: Limits
    pools: Pools
    means: Floats
    """(steps,) minutes."""
    sds: Floats
    """(steps,) minutes."""
    attendance: Floats
    """(patients,): the chance of coming."""
    scale: Floats
    """A yardstick for each aim: the mean visit without waits, and a bound on completion."""

    def within_limits(self, minutes: Floats | Ints) -> Ints:
        """The nearest schedule that a search may try."""
        return self._on_grid(minutes, self.limits.latest)

    def within_windows(self, minutes: Floats) -> Ints:
        """The nearest schedule that the patients allow, even if later than a search would try."""
        lasts = (self.problem.window(patient)[1] for patient in self.problem.patients)
        return self._on_grid(minutes, np.array([_NO_LIMIT if at is None else at for at in lasts]))

    def baseline(self) -> Ints:
        """Each patient's present time, or else their turn when spaced evenly as listed."""
        patients = self.problem.patients
        visit, bound = self.scale
        last = max((self.problem.closing_minute or bound) - visit, 0)
        arrivals = self.within_limits(np.linspace(0, last, len(patients)))
        for number, patient in enumerate(patients):
            if patient.present_minute is not None:
                arrivals[number] = patient.present_minute
        return arrivals

    def _on_grid(self, minutes: Floats | Ints, latest: Ints) -> Ints:
        block = self.limits.block
        on_grid = np.rint(minutes / block).astype(np.int64) * block
        return np.clip(on_grid, self.limits.earliest, latest)


def build_layout(problem: ClinicProblem) -> Layout:
    network = _network(problem)
    pools = _pools(network)
    means, sds = np.array([(s.mean_minutes, s.sd_minutes) for _, s in problem.steps()]).T.copy()
    attendance = 1 - np.array(problem.no_show_chances(), float)
    visits = np.add.reduceat(means, network.first_step[:-1])
    expected = means * np.repeat(attendance, np.diff(network.first_step))
    bound = max((visits * attendance).max(), (expected @ pools.uses / pools.servers).max())
    limits = _limits(problem, 2 * bound)
    scale = np.array([visits.mean(), bound])
    return Layout(problem, network, limits, pools, means, sds, attendance, scale)


def _network(problem: ClinicProblem) -> Network:
    number = {None: NOBODY} | {name: n for n, name in enumerate(problem.resources)}
    steps = problem.steps()
    rooms = np.full((len(steps), max(len(step.rooms) for _, step in steps)), NOBODY)
    for row, (_, step) in zip(rooms, steps, strict=True):
        row[: len(step.rooms)] = [number[room] for room in step.rooms]
    first_step = np.cumsum([0, *(len(problem.pathways[p.pathway]) for p in problem.patients)])
    surgeon = np.array([number[patient.surgeon_at(step)] for patient, step in steps])
    blocking = np.array([step.blocking for _, step in steps])
    blocking[first_step[1:] - 1] = False  # Nothing follows a last step.
    plain = rooms.shape[1] == 1 and not blocking.any() and bool((surgeon == NOBODY).all())
    servers = np.array(list(problem.resources.values()))
    return Network(first_step, rooms, surgeon, blocking, servers, plain)


def _pools(network: Network) -> Pools:
    choices = [frozenset(row) - {NOBODY} for row in network.rooms.tolist()]
    surgeons = [frozenset([surgeon]) for surgeon in network.surgeon.tolist()]
    distinct = dict.fromkeys(choices + surgeons)
    distinct.pop(frozenset([NOBODY]), None)
    # Overlapping choices, such as rooms 1 or 2 and rooms 2 or 3, also compete as one group.
    joined = [own.union(*(other for other in distinct if own & other)) for own in distinct]
    pools = list(dict.fromkeys([*distinct, *joined]))
    uses = [
        [rooms <= pool or surgeon <= pool for pool in pools]
        for rooms, surgeon in zip(choices, surgeons, strict=True)
    ]
    return Pools(np.array(uses), np.array([network.servers[list(pool)].sum() for pool in pools]))


def _limits(problem: ClinicProblem, span: float) -> Limits:
    """A patient with no latest time may be due up to `span` minutes after the last earliest one."""
    block = problem.block_minutes
    windows = [problem.window(patient) for patient in problem.patients]
    earliest = np.array([first for first, _ in windows])
    horizon = earliest.max() + int(span // block + 1) * block
    latest = np.array([horizon if last is None else min(last, horizon) for _, last in windows])
    kinds: dict[object, int] = {}
    kind = [
        kinds.setdefault((each.pathway, each.surgeon, window), len(kinds))
        for each, window in zip(problem.patients, windows, strict=True)
    ]
    return Limits(block, earliest, latest, np.array(kind))
