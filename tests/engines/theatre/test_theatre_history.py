import math

import numpy as np
import pytest

from slotcall.engines.theatre import Basis, History
from tests.engines.theatre.days import day, draw, surgery


def cases(specialty, procedure, mean, sd, count):
    minutes = draw([surgery("it", mean, sd)], count, seed=mean)["it"]
    return [(specialty, procedure, each) for each in minutes.tolist()]


HOSPITAL = [
    *cases("Eyes", "Cataract", 30, 6, 200),
    *cases("Eyes", "Squint", 45, 10, 40),
    *cases("Eyes", "Eyelid", 35, 8, 40),
    *cases("Heart", "Bypass", 280, 70, 2000),
    *cases("Heart", "Valve", 240, 60, 40),
]


def test_many_cases_speak_for_themselves():
    estimate = History(HOSPITAL).estimate(" heart", "BYPASS ")
    assert (estimate.mean_minutes, estimate.sd_minutes) == pytest.approx((280, 70), rel=0.04)
    assert (estimate.cases_used, estimate.cases_left_out, estimate.basis) == (
        2000,
        0,
        Basis.PROCEDURE,
    )


def test_recording_errors_are_counted_and_change_nothing():
    errors = [
        ("Eyes", "Cataract", minutes) for minutes in (-30, 0, 2, 900, 1e9, math.nan, math.inf)
    ]
    clean, noisy = (History(HOSPITAL + more).estimate("Eyes", "Cataract") for more in ([], errors))
    assert (noisy.mean_minutes, noisy.sd_minutes) == (clean.mean_minutes, clean.sd_minutes)
    assert (noisy.cases_used, noisy.cases_left_out) == (200, 7)


def test_a_lone_case_is_judged_by_its_specialty():
    estimate = History([*HOSPITAL, ("Eyes", "Retina", 1400)]).estimate("Eyes", "Retina")
    assert (estimate.cases_used, estimate.cases_left_out, estimate.basis) == (0, 1, Basis.SPECIALTY)


def test_few_cases_lean_on_the_specialty_and_each_new_one_counts():
    estimates = [
        History(HOSPITAL + [("Eyes", "Retina", 90)] * count).estimate("Eyes", "Retina")
        for count in (0, 1, 3, 30)
    ]
    middles = [math.sqrt(each.low_minutes * each.high_minutes) for each in estimates]
    assert 30 < middles[0] < 60 < middles[1] < middles[2] < middles[3] < 90
    assert estimates[-1].sd_minutes > 0


def test_an_unknown_specialty_leans_on_all_cases():
    estimate = History(HOSPITAL).estimate("Bones", "Knee")
    assert estimate.basis is Basis.ALL_CASES
    assert estimate.low_minutes < 45 < 200 < estimate.high_minutes


def test_without_a_usable_case_there_is_no_estimate():
    assert History([]).estimate("Eyes", "Cataract") is None
    assert History([("Eyes", "Cataract", -5)]).estimate("Eyes", "Cataract") is None


@pytest.mark.parametrize("minutes", [[1], [1440], [1, 1440], [1, 1, 1, 1]])
def test_any_estimate_makes_a_valid_surgery(minutes):
    estimate = History(("Eyes", "Odd", each) for each in minutes).estimate("Eyes", "Odd")
    [made] = day(surgery("A", estimate.mean_minutes, estimate.sd_minutes)).surgeries
    assert made.sd_minutes > 0


@pytest.mark.parametrize("known", [0, 1, 3, 20])
def test_four_new_cases_in_five_fall_inside_the_interval(known):
    random = np.random.default_rng(known)
    minutes = np.exp(random.normal(4.7, 0.5, (1500, 1)) + random.normal(0, 0.3, (1500, 21)))
    counts = [known if procedure < 1200 else 10 for procedure in range(1500)]
    history = History(
        ("All", str(n), each) for n, row in enumerate(minutes) for each in row[: counts[n]]
    )
    estimates = [history.estimate("All", str(procedure)) for procedure in range(1200)]
    inside = [
        each.low_minutes <= minutes[n, -1] <= each.high_minutes for n, each in enumerate(estimates)
    ]
    assert np.mean(inside) == pytest.approx(0.8, abs=0.04)


def practice(count, seed, effect=0.25):
    """Cases whose surgeon, approach and anaesthetic matter by so much, in all and in each."""
    random, truth = np.random.default_rng(seed), np.random.default_rng(0)
    usual, sizes = truth.uniform(40, 240, 25), (10, 3, 2)
    shared = [truth.normal(0, effect, size) for size in sizes]
    own = [truth.normal(0, effect / 2, (25, size)) for size in sizes]
    for procedure in (25 * random.random(count) ** 3).astype(int):
        levels = [int(size * random.random() ** 2) for size in sizes]
        log = sum(shared[k][n] + own[k][procedure, n] for k, n in enumerate(levels))
        minutes = usual[procedure] * math.exp(log + random.normal(0, 0.22))
        yield "General", f"P{procedure}", minutes, *(f"L{each}" for each in levels)


def judged(history, held_out, particulars):
    found = [(history.estimate(*c[:2], *c[3 : 3 + particulars]), c[2]) for c in held_out]
    inside = np.mean([each.low_minutes <= real <= each.high_minutes for each, real in found])
    return np.mean([abs(each.mean_minutes - real) for each, real in found]), inside


@pytest.mark.parametrize("count", [150, 3000])
def test_particulars_sharpen_an_estimate_and_its_interval_stays_honest(count):
    history, held_out = History(practice(count, seed=1)), list(practice(1000, seed=2))
    errors, inside = zip(*(judged(history, held_out, used) for used in (0, 1, 3)), strict=True)
    assert errors[2] < min(errors[1], 0.85 * errors[0])
    assert inside == pytest.approx([0.8] * 3, abs=0.06)


def test_particulars_that_mean_nothing_do_no_harm():
    history, held_out = History(practice(600, 1, effect=0)), list(practice(1000, 2, effect=0))
    (plain, _), (refined, inside) = (judged(history, held_out, used) for used in (0, 3))
    assert (refined < 1.03 * plain, inside) == (True, pytest.approx(0.8, abs=0.05))


def test_a_surgeon_with_few_cases_leans_on_the_procedure():
    def estimate(count, surgeon="Ito"):
        hers = [("Eyes", "Cataract", 45, "Ito", None, None)] * count
        return History(HOSPITAL + hers).estimate("Eyes", "Cataract", surgeon)

    means = [estimate(count).mean_minutes for count in (0, 1, 5, 60)]
    assert means == sorted(means)
    assert means[1] < 40 < 44 < means[3]
    assert (estimate(5).refined_by, estimate(5, "Roy").refined_by) == (("surgeon",), ())
