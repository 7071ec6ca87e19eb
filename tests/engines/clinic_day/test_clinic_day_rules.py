import pytest

from slotcall.engines.clinic_day import Options, solve
from tests.engines.clinic_day.clinics import clinic, one_desk, step


def rules(problem):
    return solve(problem, Options(evaluations=1, cores=1)).rules_of_thumb


def times(problem):
    return {name: list(each.arrivals.values()) for name, each in rules(problem).items()}


@pytest.mark.parametrize("no_show_chance", [0, 0.9])
def test_one_doctor_gets_a_patient_each_mean_visit(no_show_chance):
    assert times(one_desk({}, {}, {}, {}, no_show_chance=no_show_chance)) == {
        "equal_spacing": [0, 20, 40, 60],
        "bailey_welch": [0, 0, 20, 40],
    }


def test_each_server_of_the_bottleneck_gets_its_own_patients():
    pathways = {"visit": [step("desk", 10), step("doctor", 30)]}
    assert times(clinic({"desk": 1, "doctor": 2}, pathways, *["visit"] * 6)) == {
        "equal_spacing": [0, 0, 30, 30, 60, 60],
        "bailey_welch": [0, 0, 0, 0, 30, 30],
    }


def test_patients_who_skip_the_bottleneck_do_not_leave_it_idle():
    pathways = {"long": [step("doctor", 40)], "short": [step("desk", 10)]}
    problem = clinic({"desk": 1, "doctor": 1}, pathways, *["long", "short"] * 2)
    assert times(problem)["equal_spacing"] == [0, 20, 40, 60]


def test_the_rules_keep_to_each_patients_limits():
    limits = [{"earliest_minute": 5}, {"fixed_minute": 50}, {"latest_minute": 15}, {}, {}]
    assert times(one_desk(*limits, closing_minute=75)) == {
        "equal_spacing": [10, 50, 10, 60, 70],
        "bailey_welch": [10, 50, 10, 40, 60],
    }


def test_a_rule_is_measured_on_the_same_days_as_the_rest():
    problem = one_desk({"present_minute": 0}, {"present_minute": 20}, sd=8)
    result = solve(problem, Options(evaluations=1))
    assert result.rules_of_thumb["equal_spacing"] == result.baseline
