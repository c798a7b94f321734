"""A limit that is never near gives the answer of no limit."""

import numpy as np
import pytest

from tests.control import oracle
from tests.control.plants import both_forms, cart

pytestmark = [both_forms, pytest.mark.parametrize("huge", [1e6, 1e9, 1e12])]


def assert_as_without(form, x, wide, none, **changes):
    result, expected = cart(form, constraints=wide, **changes).step(x), cart(constraints=none, **changes)
    assert result.status == "solved"
    np.testing.assert_allclose(result.u, oracle.solve(expected.config, x).u[0], atol=1e-7)


@pytest.mark.parametrize(
    "others",
    [
        {"x": {"min": [-5, -0.2], "max": [5, 0.2]}},
        {"x": {"max": [None, 0.2]}},
        {"du": {"min": -0.05, "max": 0.05}, "x": {"max": [None, 0.2]}},
    ],
)
def test_huge_input_limits_beside_ordinary_ones(form, huge, others):
    assert_as_without(form, [-0.2, 0.19], others | {"u": {"min": -huge, "max": huge}}, others | {"u": {}})


def test_one_input_with_huge_limits_beside_one_with_ordinary_ones(form, huge):
    def limits(size):
        return {"u": {"min": [-0.1, -size], "max": [0.1, size]}, "x": {"max": [None, 0.2]}}

    assert_as_without(form, [-1, 0.19], limits(huge), limits(np.inf), model={"B": [[0.005, 0], [0.1, 0.05]]})


def test_huge_input_limits_hide_no_conflict(form, huge):
    limits = {"u": {"min": -huge, "max": huge}, "du": {"min": -0.05, "max": 0.05}, "x": {"max": [0.5, None]}}
    result = cart(form, constraints=limits).step([0.45, 0.2])
    assert (result.status, result.source, result.u[0]) == ("infeasible", "relaxed", -0.05)
