"""The annealing's own simulation against the exact one, and the parts of its search."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.clinic_day_instances import paper_clinic, single_doctor
from benchmarks.clinic_day_peers import judge
from slotcall.engines.clinic_day import ClinicProblem, Options, lanes, solve
from slotcall.engines.clinic_day.archive import Archive
from slotcall.engines.clinic_day.days import TICKS_PER_MINUTE, draw_days
from slotcall.engines.clinic_day.layout import build_layout
from slotcall.engines.clinic_day.sample import can_sweep, draw_sample, estimate
from slotcall.engines.clinic_day.simulation import mean_aims, play
from slotcall.engines.clinic_day.stations import build_stations
from slotcall.engines.clinic_day.sweep import batches_of, empty_desk, sweep
from tests.engines.clinic_day.clinics import clinic, one_desk, random_clinic, step


def in_whole_minutes(ticks):
    return (ticks // TICKS_PER_MINUTE + 1) * TICKS_PER_MINUTE


def assert_swept_exactly(problem, due):
    """Whole minutes are exact on both clocks, and make many ties."""
    layout = build_layout(problem)
    stations, days = build_stations(layout.network), draw_days(layout, 32, np.random.default_rng(1))
    days = days._replace(
        durations=in_whole_minutes(days.durations), lateness=in_whole_minutes(days.lateness)
    )
    batches, minutes = batches_of(layout, stations, days), np.empty((lanes.LANES, 2))
    sweep(stations, batches, 1, due, empty_desk(stations), minutes)
    [expected] = play(layout.network, days, due[None]).daily
    assert minutes / (days.turnout, 1) == pytest.approx(expected[lanes.LANES :])


def test_a_sweep_gives_the_same_days_as_taking_events_in_order():
    random = np.random.default_rng(0)
    for seed in range(150):
        problem = ClinicProblem(**random_clinic(seed, case_study=False))
        assert_swept_exactly(problem, 10 * random.integers(8, size=len(problem.patients)))


@pytest.mark.parametrize("patients", [37, 400, 1_000])
def test_a_sweep_sorts_long_queues(patients):
    due = np.random.default_rng(0).integers(600, size=patients)
    assert_swept_exactly(ClinicProblem(**paper_clinic(patients, 10, 0.4)), due)


@pytest.mark.parametrize("swept", [False, True])
def test_an_estimate_is_close_to_the_exact_mean_of_its_days(swept):
    layout = build_layout(ClinicProblem(**paper_clinic(40, 10, 0.4) | {"no_show_chance": 0.1}))
    sample = draw_sample(layout, 200, np.random.default_rng(0), swept=swept)
    due = layout.baseline()[None]
    exact = mean_aims(layout.network, sample.days, due)
    assert estimate(sample, sample.batches, due) == pytest.approx(exact, rel=1e-3)


def test_only_a_plain_day_that_is_quicker_so_is_swept():
    def swept(steps, patients):
        return can_sweep(build_layout(clinic({"a": 1, "b": 1}, {"p": steps}, *"p" * patients)))

    there_and_back = [step("a", 5, 2), step("b", 5, 2), step("a", 5, 2)]
    assert swept(there_and_back, 5)
    assert not swept(there_and_back, 300)
    assert not swept([step("a", 1), step("a", 1)], 600)
    assert not swept([step("a", 5, alternatives=["b"])], 5)


def test_the_ends_of_the_front_are_pushed_outwards_and_the_rest_along_its_slope():
    archive = Archive(build_layout(one_desk({}, {}, {})), size=3)
    archive.add(np.repeat(np.arange(4), 3).reshape(4, 3), [(1, 90), (3, 70), (4, 75), (8, 65)])
    starts, weights = archive.directions()
    assert starts[:, 0].tolist() == [0, 1, 3]
    assert weights.tolist() == [[50, 2], [25, 7], [5, 18]]
    assert archive.finalists(3)[:, 0].tolist() == [0, 1, 3, 2]


def test_a_day_that_cannot_start_until_late_still_has_a_trade_off():
    problem = one_desk(*[{"earliest_minute": 600}] * 4, sd=8)
    assert len(solve(problem, Options(evaluations=500, cores=1)).front) > 5


def test_a_swept_search_gives_one_front_on_any_cores():
    problem = ClinicProblem(**single_doctor(12, 20, 6, 0.1))
    alone, shared = (solve(problem, Options(evaluations=12_000, cores=cores)) for cores in (1, 3))
    assert replace(alone, seconds=0) == replace(shared, seconds=0)
    assert alone.evaluations <= 12_000


def test_the_search_is_not_held_by_the_first_good_order_that_it_finds():
    """Many orders of these patients give 0.91 to 0.92, and the best that is known gives 0.927."""
    problem = ClinicProblem(**paper_clinic(10, 10, 0.1))
    front = solve(problem, Options(evaluations=100_000, cores=1)).front
    schedules = np.array([list(each.arrivals.values()) for each in front])
    assert judge(build_layout(problem), schedules).hypervolume > 0.922
