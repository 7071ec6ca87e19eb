"""Simulate, sweep and tune. NumPy and Numba load only here, so that the server starts fast."""

import time
from collections.abc import Callable, Iterable
from datetime import UTC, datetime, timedelta
from itertools import count

from slotcall.common.errors import Invalid, validated
from slotcall.engines.combinations.department_agent import make_offers
from slotcall.engines.combinations.messages import Request, Slot
from slotcall.engines.combinations.patient_agent import combine
from slotcall.engines.combinations.reference import reference_scenario
from slotcall.engines.combinations.result import SimulationResult, SweepResult, TuningResult
from slotcall.engines.combinations.rules import EVERYONE, Rules
from slotcall.engines.combinations.scenario import Options, Scenario, TuningOptions

Progress = Callable[[float], None]

SWEPT_MRCS = (0, 0.05, 0.1, 0.25, 0.5, 1, 2, 4)
MOST_POINTS = 50
SECONDS_BETWEEN_REPORTS = 0.25


def simulate(
    scenario: Scenario, options: Options | None = None, progress: Progress | None = None
) -> SimulationResult:
    from slotcall.engines.combinations.measures import measure

    options = options or Options()
    _load_simulator()
    return measure(scenario, options, _counter(options.runs, progress))[0]


def sweep(
    scenario: Scenario,
    options: Options | None = None,
    progress: Progress | None = None,
    mrcs: Iterable[float] = SWEPT_MRCS,
) -> SweepResult:
    """Simulate with each mrc in every department, to show service level against combinations."""
    from slotcall.engines.combinations.measures import measure

    options = options or Options()
    if options.mrc is not None:
        raise Invalid("A sweep sets mrc itself; leave it out.", field="mrc")
    points = [validated(Options, **dict(options) | {"mrc": mrc}) for mrc in sorted(set(mrcs))]
    if not 1 <= len(points) <= MOST_POINTS:
        raise Invalid(f"Sweep from 1 to {MOST_POINTS} values of mrc.")
    _load_simulator()
    after_run = _counter(len(points) * options.runs, progress)
    results = tuple(measure(scenario, point, after_run)[0] for point in points)
    return SweepResult(results, sum(result.seconds for result in results))


def tune(
    scenario: Scenario, options: TuningOptions | None = None, progress: Progress | None = None
) -> TuningResult:
    """Search for better p1, p2, mrc and betas under the options' policy, and measure the gain."""
    from slotcall.engines.combinations.tuning import runs_needed, tune_and_measure

    options = options or TuningOptions()
    _load_simulator()
    return tune_and_measure(scenario, options, _counter(runs_needed(options), progress))


def warm_up(*, simulator: bool = True) -> None:
    """Compile or load every kernel: first the agents', which someone may be waiting for."""
    now = datetime(2031, 3, 4, tzinfo=UTC)
    slot = Slot(1, now, now + timedelta(hours=1), now.date(), EVERYONE.name, free=True)
    combine([make_offers(Rules(), [slot], Request(EVERYONE.name, now, now.date()))])
    if simulator:
        _load_simulator()


def _load_simulator() -> None:
    """A tiny run, so that no result's `seconds` includes compilation."""
    from slotcall.engines.combinations.measures import run_many

    run_many(reference_scenario().model_copy(update={"days": 5}), Options(runs=2), lambda: None)


def _counter(runs: int, progress: Progress | None) -> Callable[[], None]:
    """A function to call after each run. It reports now and then, and at the end."""
    finished, due = count(1), 0.0

    def after_run() -> None:
        nonlocal due
        done = next(finished)
        if progress and (done == runs or time.monotonic() >= due):
            progress(done / runs)
            due = time.monotonic() + SECONDS_BETWEEN_REPORTS

    return after_run
