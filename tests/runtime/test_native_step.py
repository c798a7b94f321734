"""`step` as a native method, its reused arrays and the warm-up, none of which a caller may notice."""

import copy
import inspect
import pickle
import pydoc
import weakref
from unittest import mock

import numpy as np
import pytest

from mpc_service import Controller
from mpc_service.config import bundled_names, load_config
from mpc_service.formulation.design import Design
from mpc_service.runtime.loop import Loop
from tests.support.plants import cart, cart_config


def test_no_later_tick_changes_what_a_caller_still_holds():
    controller = cart(estimator={"disturbance": "input"})
    first = controller.step(y=[0.1, 0])
    held = [first.x_estimate, first.load_estimate, first.u[:], memoryview(controller.step(y=[0.2, 0]).u)]
    expected, watched = [np.array(each) for each in held], weakref.ref(controller.step(y=[0.3, 0]).u)
    seen = watched().copy()
    del first
    for k in range(10):
        controller.step(y=[-0.01 * k, 0.1])
        assert watched() is None or watched() == seen
    np.testing.assert_equal([np.array(each) for each in held], expected)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda u: u.setflags(write=False),
        lambda u: u.resize((1, 1), refcheck=False),
        lambda u: u.resize(0, refcheck=False),
        lambda u: u.__setstate__(np.zeros(1, np.int64).__reduce__()[2]),
    ],
)
def test_an_array_that_a_caller_changed_is_not_handed_out_again(spoil):
    controller, expected = cart(), cart().step([0.1, 0]).u
    for _ in range(8):
        u = controller.step([0.1, 0]).u
        assert (u.shape, u.dtype, u.flags.writeable) == ((1,), np.float64, True) and u == pytest.approx(
            expected
        )
        spoil(u)
        del u


def test_step_behaves_as_any_method_does():
    class Doubled(Controller):
        def step(self, x, **tick):
            return super().step(2 * np.array(x), **tick)

    controller, expected = cart(), cart().step([0.2, 0], [0.1, 0]).u
    built_key = "".join(["u_", "prev"])
    assert Doubled.from_dict(cart_config()).step([0.1, 0], r=[0.1, 0]).u == expected
    assert Controller.step(controller, [0.2, 0], [0.1, 0]).u == expected
    assert controller.step(**{"x": [0.2, 0], "r": [0.1, 0], built_key: [0]}).u == expected
    assert pickle.loads(pickle.dumps(controller.step))([0.2, 0], [0.1, 0]).u == expected
    assert copy.copy(controller).step([0.2, 0], [0.1, 0]).u == expected
    assert list(inspect.signature(controller.step).parameters)[:3] == ["x", "r", "u_prev"]
    assert all("The input to apply" in pydoc.render_doc(each) for each in (Controller, controller.step))
    with mock.patch.object(Controller, "step", autospec=True, return_value=7):
        assert controller.step([0, 0]) == 7
    for mistake in (
        lambda: controller.step([0, 0], x=[0, 0]),
        lambda: controller.step([0, 0], None, None, None),
    ):
        with pytest.raises(TypeError, match="step"):
            mistake()


@pytest.mark.parametrize("name", bundled_names())
def test_the_warm_up_leaves_no_trace(name):
    config = load_config(name)
    design = Design(config)
    warmed, plain = Loop(design), Loop(design)
    warmed.warm_up()
    assert warmed.snapshot() == plain.snapshot() and not warmed.forecast_errors
    tick = {"y": config.reference} if config.estimator else {"x": config.simulation.x0}
    for _ in range(2):
        ours, theirs = (loop.step(**tick, stop_at=0) for loop in (warmed, plain))
        assert (ours.u.tolist(), ours.polish_steps) == (theirs.u.tolist(), theirs.polish_steps)
