from itertools import product

import numpy as np
import pytest
from scipy import sparse

from optimize.engine.benders import Brancher
from optimize.engine.lp.program import Layout, LinearProgram

# One of four options, and a count from 0 to 3.
STAGE = LinearProgram(
    layout=Layout({"option": (4,), "count": ()}),
    profit=np.zeros(5),
    offset=0,
    lower=np.zeros(5),
    upper=np.array([1.0, 1, 1, 1, 3]),
    integer=np.ones(5, dtype=bool),
    matrix=sparse.csr_array([[1.0, 1, 1, 1, 0]]),
    row_lower=np.ones(1),
    row_upper=np.ones(1),
    rows={},
)
WHOLE_POINTS = [np.r_[option, count] for option, count in product(np.eye(4), range(4))]


def holders(boxes, point):
    return sum(((box.lower <= point) & (point <= box.upper)).all() for box in boxes)


@pytest.mark.parametrize(
    "point", [(0.5, 0, 0.5, 0, 2), (0, 0, 0.01, 0.99, 0), (0.1, 0.2, 0.3, 0.4, 1.5), (0, 1, 0, 0, 2.7)]
)
def test_a_split_loses_the_fractional_point_and_no_whole_one(point):
    boxes = Brancher(STAGE).split(STAGE, np.array(point)).boxes
    assert holders(boxes, np.array(point)) == 0
    assert [holders(boxes, whole) for whole in WHOLE_POINTS] == [1] * 16


def test_a_whole_point_is_not_split():
    assert all(Brancher(STAGE).split(STAGE, point + 1e-9) is None for point in WHOLE_POINTS)
