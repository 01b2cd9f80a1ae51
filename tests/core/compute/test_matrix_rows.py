"""Rows as values: compiled, they give NumPy's bits and stay inside their field."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from bandit_gym._compute.matrix_rows import get_row, keep_rolled, local_copy, new_records, put_row, record_type


@pytest.mark.parametrize("width", [3, 8, 36])
def test_row_arithmetic_rounds_as_numpy_does_and_touches_no_other_row(width):
    @numba.njit
    def mix(records):
        M, v = records[1].M, records[1].v
        row = 0.3 * get_row(M, 0) - get_row(v) * get_row(M, 2)
        row += 0.7
        put_row(M, 1, row)
        put_row(v, get_row(M, 0) + row)

    records, rng = new_records(record_type(v=(width,), M=(3, width)), 3), np.random.default_rng(0)
    records["M"], records["v"] = rng.normal(size=(3, 3, width)), rng.normal(size=(3, width))
    M, v = records["M"].copy(), records["v"].copy()
    M[1, 1] = 0.3 * M[1, 0] - v[1] * M[1, 2] + 0.7
    v[1] = M[1, 0] + M[1, 1]
    mix(records)
    assert_array_equal(records["M"], M)
    assert_array_equal(records["v"], v)


def test_a_row_of_another_width_is_refused():
    @numba.njit
    def overrun(records):
        put_row(records[0].short, get_row(records[0].long))

    with pytest.raises(numba.TypingError):
        overrun(new_records(record_type(short=(3,), long=(8,)), 1))


def test_a_local_copy_leaves_the_original_alone():
    @numba.njit
    def doubled(records):
        work = local_copy(records[0])
        for _ in range(3):
            keep_rolled()
            put_row(work.v, 2.0 * get_row(work.v))
        return work.v[2]

    records = new_records(record_type(v=(3,)), 1)
    records["v"] = [1, 2, 3]
    assert doubled(records) == 24
    assert_array_equal(records["v"], [[1, 2, 3]])
