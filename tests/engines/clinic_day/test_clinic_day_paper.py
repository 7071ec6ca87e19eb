"""The parts of MATS, each against the paper or against trying everything."""

import math
from itertools import combinations, permutations, product

import numpy as np
import pytest
from pymoo.indicators.hv import HV

from slotcall.engines.clinic_day import mats, pareto
from slotcall.engines.clinic_day.days import mean_day
from slotcall.engines.clinic_day.layout import build_layout
from slotcall.engines.clinic_day.program import Effort, solve_program
from slotcall.engines.clinic_day.simulation import mean_aims
from tests.engines.clinic_day.clinics import one_desk, three_patients

SECTION_4_3_2 = np.array([(0.5, 2), (1, 1), (4, 0.5), (3, 1.5), (2, 3)])
UNHURRIED = Effort(math.inf, math.inf, np.zeros(1, dtype=bool))


def test_g_scores_are_those_of_the_papers_example():
    assert pareto.g_scores(SECTION_4_3_2) == pytest.approx([1.143, 1.4, 1.2, 0.8, 0.6], abs=1e-3)


def test_an_aim_that_does_not_vary_divides_nothing_by_zero():
    flat = np.array([(0.0, 5), (0, 3), (0, 3)])
    assert pareto.g_scores(flat).tolist() == [1, 1, 1]
    assert pareto.front_of(flat).tolist() == [1]


def test_crowding_distance_is_the_box_between_neighbours():
    front = np.array([(0.0, 10), (1, 4), (2, 2), (10, 0)])
    assert pareto.crowding_distances(front) == pytest.approx([math.inf, 1, 1.3, math.inf])


@pytest.mark.parametrize("seed", range(5))
def test_no_subset_dominates_more_than_the_chosen_one(seed):
    wait, noise = np.random.default_rng(seed).random((2, 10))
    points, scale = np.column_stack([wait, 1 - wait + noise / 5]), np.array([1.0, 2.0])
    area = HV(ref_point=points.min(axis=0) + scale)
    best = max(area(points[list(subset)]) for subset in combinations(range(10), 3))
    assert area(points[pareto.best_subset(points, 3, scale)]) == pytest.approx(best)


def test_the_suggestion_is_the_knee_unless_that_is_worse_than_the_baseline():
    front = np.array([(0.0, 100), (2, 40), (6, 30), (10, 0)])
    assert pareto.balanced(front, np.array([20, 200])) == 1
    assert pareto.balanced(front, np.array([7, 35])) == 2


def test_memory_keeps_good_schedules_with_the_loneliest_first():
    memory = mats.Memory()
    assert memory.add(np.arange(5)[:, None], SECTION_4_3_2)[1]
    assert [due.item() for due in memory.seeds] == [0, 2, 1]
    assert not memory.add(np.array([[5]]), np.array([(1.01, 1.01)]))[1]
    assert np.array([5]) in memory


def test_swaps_exchange_times_and_insertions_move_those_between():
    due, order = np.array([30, 0, 20, 10]), np.array([1, 3, 2, 0])
    assert mats.swapped(due, order, 0, 2).due.tolist() == [30, 20, 0, 10]
    assert mats.inserted(due, order, 0, 2).due.tolist() == [30, 20, 10, 0]


def test_a_tabu_list_forbids_undoing_a_move():
    layout, random = build_layout(one_desk({}, {}, {})), np.random.default_rng(0)
    start = np.array([0, 20, 40])
    made = mats.swapped(start, np.arange(3), 0, 2)

    def reachable(tabu):
        near = mats.neighbourhood(layout, made.due, tabu, mats.Memory(), random)
        return start.tolist() in [each.due.tolist() for each in near]

    assert reachable(set())
    assert not reachable({made.reverse})


@pytest.mark.parametrize("ratio", [0.01, 1, 100])
def test_the_integer_program_finds_the_best_of_all_schedules(ratio):
    """The program chooses who goes first at a tie. In the simulation, the one listed first does."""
    problem = three_patients()
    everything = np.array(list(product(range(0, 100, 10), repeat=3)))
    schedules = np.vstack([solve_program(build_layout(problem), 0, UNHURRIED, ratio), everything])

    def costs_when_listed(order):
        listed = [problem.patients[number] for number in order]
        layout = build_layout(problem.model_copy(update={"patients": listed}))
        due = np.ascontiguousarray(schedules[:, order])
        return mean_aims(layout.network, mean_day(layout), due) / layout.scale @ (ratio, 1)

    costs = np.min([costs_when_listed(order) for order in permutations(range(3))], axis=0)
    assert costs[0] == pytest.approx(costs[1:].min())
