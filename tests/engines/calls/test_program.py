import math
from concurrent.futures import ThreadPoolExecutor

import highspy
import pytest

from slotcall.engines.calls.program import Program


@pytest.mark.parametrize(
    "first", [{0: 1}, {0: 10**9, 21: 1}], ids=["blended", "too large to blend"]
)
def test_no_gain_on_a_later_objective_outweighs_an_earlier_one(first):
    program = Program([False] * 22, deadline=math.inf, seed=0)
    rivals = range(1, 21)
    for rival in rivals[1:]:
        program.require({0: 1, rival: 1}, most=1)
    assert program.maximise(first).proven
    assert program.maximise(dict.fromkeys(rivals, 3)) == (3, 3)
    assert program.value(first) == sum(first.values())


def test_out_of_time_the_starting_solution_stands_unproven():
    program = Program([True, False], deadline=0, seed=0)
    stage = program.maximise({0: 1, 1: 1})
    assert (stage.value, stage.proven) == (1, False)


def test_a_caller_may_already_use_highs_with_more_threads():
    def solve_after_the_caller():
        theirs = highspy.Highs()
        theirs.setOptionValue("output_flag", False)
        theirs.setOptionValue("threads", 2)
        theirs.addVariable(0, 1)
        theirs.run()
        return Program([False], deadline=math.inf, seed=0).maximise({0: 1})

    with ThreadPoolExecutor(1) as fresh_thread:
        assert fresh_thread.submit(solve_after_the_caller).result() == (1, 1)
