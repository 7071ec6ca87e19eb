import pytest

from slotcall.engines.clinic_day import ClinicProblem, Options, solve
from slotcall.engines.clinic_day.swapping import with_fewest_moves

STEPS = [{"resource": "desk", "mean_minutes": 10, "sd_minutes": 1}]


def day(*patients):
    return ClinicProblem(
        block_minutes=5,
        resources={"desk": 1},
        pathways={"a": STEPS, "b": STEPS},
        patients=[{"id": str(n), "pathway": "a"} | each for n, each in enumerate(patients)],
    )


@pytest.mark.parametrize(
    ("second", "times"),
    [
        ({}, [10, 20, 0]),
        ({"pathway": "b"}, [10, 0, 20]),
        ({"no_show_chance": 0.5}, [10, 0, 20]),
        ({"latest_minute": 15}, [10, 0, 20]),
    ],
)
def test_only_patients_who_are_alike_swap_and_each_within_their_limits(second, times):
    problem = day({"present_minute": 10}, {"present_minute": 60} | second, {})
    assert list(with_fewest_moves(problem, {"0": 20, "1": 0, "2": 10}).values()) == times


def test_a_search_keeps_alike_patients_in_their_present_order():
    problem = day(*({"present_minute": 600 - 15 * n} for n in range(6)))
    for schedule in solve(problem, Options(evaluations=200, cores=1)).front:
        assert (times := list(schedule.arrivals.values())) == sorted(times, reverse=True)
