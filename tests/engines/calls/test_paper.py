import numpy as np
import pytest

from slotcall.engines.calls import CallProblem, Method, Options, gra, solve
from slotcall.engines.calls.market import build_market
from tests.engines.calls import paper
from tests.support.clinic import at


def test_the_qualification_matrix_is_figure_1():
    # The figure was computed with four slots in block 6, where Table IV has three.
    blocks = [*paper.BLOCKS[:6], (9, 8, 4), *paper.BLOCKS[7:]]
    market = build_market(CallProblem(**paper.problem(blocks)), chains=False)
    pieces = [gra.Piece(block, 0, size) for block, size in enumerate(market.block_sizes)]
    quality = gra.qualification(market, pieces, gra.best_fits(market, pieces, market.options))
    matrix = np.zeros((len(pieces), len(market.bidders)))
    matrix[tuple(zip(*quality, strict=True))] = list(quality.values())
    np.testing.assert_allclose(matrix, paper.FIGURE_1, atol=0.0005)


def test_gra_gives_table_ix():
    result = solve(CallProblem(**paper.problem()), Options(method=Method.GRA))
    assert {each.patient: each.start for each in result.assignments} == paper.TABLE_IX
    assert result.score == 26


@pytest.mark.parametrize("method", Method)
def test_toms_and_anas_old_times_merge_into_one_block(method):
    result = solve(CallProblem(**paper.problem()), Options(method=method))
    assert (at(17, 8), at(17, 11)) in [(block.start, block.end) for block in result.free]


def test_optimal_matches_the_score_with_more_first_choices():
    def first_choices(method):
        result = solve(CallProblem(**paper.problem()), Options(method=method))
        assert result.score == result.bound == 26
        return sum(each.choice == 1 for each in result.assignments)

    assert first_choices(Method.OPTIMAL) > first_choices(Method.GRA)
