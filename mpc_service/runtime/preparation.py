"""From what a plant sends to what the QP needs: the estimator, then the delay, then the target."""

from typing import NamedTuple

import numpy as np

from mpc_service.config.schema import Config
from mpc_service.formulation.design import Design
from mpc_service.formulation.horizon import first_input
from mpc_service.formulation.kalman import Known
from mpc_service.formulation.target import TargetProblem
from mpc_service.model.angles import angle_places, unwound
from mpc_service.model.state_space import Array
from mpc_service.runtime.arguments import TickArguments
from mpc_service.runtime.conditions import Conditions
from mpc_service.runtime.continuity import Continuity, Forecast
from mpc_service.runtime.delay import inputs_sent, preview_after_delay, state_after_delay
from mpc_service.runtime.dynamics import dynamics_of
from mpc_service.runtime.estimator import Observation, history_after, observe, state_forecast
from mpc_service.runtime.extended_kalman import filter_of
from mpc_service.runtime.memory.values import History
from mpc_service.runtime.result import Result
from mpc_service.runtime.stagewise_target import StagewiseTarget
from mpc_service.runtime.target import Aim, Target
from mpc_service.runtime.tick_limits import Tables
from mpc_service.runtime.tick_tables import StageTables
from mpc_service.runtime.tick_values import coerce_signal


class Signals(NamedTuple):
    """The QP's parameters, in the kernel's order."""

    x: object
    u_prev: object
    r: object
    d: object
    u_ref: object
    price: object
    x_ref: object = None


class Prepared(NamedTuple):
    signals: Signals
    tables: StageTables
    sent: Array
    now: Known
    observation: Observation
    is_undefined: bool  # the equations gave no state to plan from, and `signals.x` is a stand-in
    target_failed: bool
    input_forecast: Forecast


class Preparation:
    """`prepare` changes nothing. `commit` does, once the tick has an answer."""

    def __init__(self, design: Design) -> None:
        self._design, self._model = design, design.config.model
        self._filter, self._dynamics = filter_of(design), dynamics_of(design)
        self._conditions, self._angles = Conditions(design.config), _angles_to_turn(design.config)
        self._target: Target | StagewiseTarget | None = None
        if isinstance(problem := design.target_problem, TargetProblem):
            self._target = Target(design, problem)
        elif problem:
            self._target = StagewiseTarget(design, problem)
        self.reset()

    def reset(self) -> None:
        config = self._design.config
        starts_at_rest = config.estimator is not None and config.estimator.x0 is None
        delayed = None if starts_at_rest else np.tile(first_input(config), (config.model.delay, 1))
        self.history = History(is_first_tick=True, delayed_inputs=delayed)
        self.continuity = Continuity()
        self._last_state: Array | None = None  # where there is no estimator
        self._last_known: Known | None = None

    def follows_on(self, x: object, y: object, u_prev: object, last_input: Array) -> bool:
        sent = inputs_sent(self._model, self.history, u_prev, last_input)
        known = self._last_known or Known(self._model.operating_point.d, self._conditions.lines({})[0])
        with np.errstate(all="ignore"):
            forecast = self._observe(x, y, sent[0], known).forecast
            is_usual = self.continuity.is_usual
            return bool(
                forecast and is_usual(forecast) and is_usual(Forecast("u_prev", sent[-1], last_input))
            )

    def prepare(
        self, tick: TickArguments, limits: Tables | None, tables: StageTables, last_input: Array
    ) -> Prepared:
        config, model = self._design.config, self._model
        r = _lines("r", tick.r, config.reference)
        d = _lines("d", tick.d, model.operating_point.d)
        u_ref = _lines("u_ref", tick.u_ref, model.operating_point.u)
        price = _lines("price", tick.price, config.cost.price)
        sent = inputs_sent(model, self.history, tick.u_prev, last_input)
        conditions = self._conditions.lines(tables)
        with np.errstate(all="ignore"):
            now = Known(d[0], conditions[0])
            observation = self._observe(tick.x, tick.y, sent[0], now)
            estimate = observation.estimate
            d = np.hstack([d, np.tile(estimate[model.nx :], (len(d), 1))])
            x = state_after_delay(self._dynamics, estimate[: model.nx], sent, d, conditions)
            is_undefined = not (np.isfinite(estimate).all() and np.isfinite(x).all())
            if is_undefined and not model.equations:
                raise ValueError(
                    f"{'x' if tick.y is None else 'y'}: so large that the predicted state overflows"
                )
            r, d, price, conditions = (preview_after_delay(model, each) for each in (r, d, price, conditions))
            tables = tables and self._conditions.for_plan(tables)
            if self._angles:
                r = unwound(r, self._dynamics.outputs(x, sent[-1], d[0], conditions[0]), self._angles)
            aim = Aim(r, u_ref, None, False)
            if is_undefined:
                x, d = model.operating_point.x, np.nan_to_num(d)
            elif isinstance(self._target, Target):
                aim = self._target.aim(r, d, u_ref, limits)
            elif self._target:
                aim = self._target.aim(x, r, d, u_ref, conditions, limits, tables)
        signals = Signals(x, sent[-1], aim.r, d if d.size else None, aim.u_ref, price, aim.x_ref)
        input_forecast = Forecast("u_prev", sent[-1], last_input)
        return Prepared(signals, tables, sent, now, observation, is_undefined, aim.has_failed, input_forecast)

    def commit(self, prepared: Prepared, result: Result) -> None:
        nx, seen = self._model.nx, prepared.observation
        if seen.forecast:
            with np.errstate(all="ignore"):
                self.continuity.note(seen.forecast)
                self.continuity.note(prepared.input_forecast)
        self._last_known = prepared.now
        if self._filter is None:
            self.history, self._last_state = History(False, prepared.sent[1:]), seen.estimate
        else:
            result.x_estimate = None if self._model.process else seen.estimate[:nx].copy()
            result.load_estimate = seen.estimate[nx:].copy() if len(seen.estimate) > nx else None
            self.history = history_after(
                self._filter, self.history, seen, prepared.sent, prepared.now, result.status
            )
        if prepared.target_failed and result.status == "solved":
            result.status, result.source = "iteration_limit", "suboptimal"

    def _observe(self, x: object, y: object, acted: Array, now: Known) -> Observation:
        if self._filter:
            return observe(self._filter, self.history, x, y, acted, now)
        state, forecast = coerce_signal("x", x, self._model.nx, False), None
        if self._last_state is not None and self._last_known and self.history.delayed_inputs is not None:
            foreseen = self._dynamics.step(self._last_state, acted, *self._last_known)
            forecast = state_forecast(self._model, state, foreseen)
        return Observation(state, forecast=forecast)


def _angles_to_turn(config: Config) -> list[int]:
    """The outputs whose references Python must turn. The stagewise kernel wraps its errors itself."""
    return [] if config.is_stagewise else angle_places(config.model, config.model.outputs)


def _lines(name: str, value: object, default: Array) -> Array:
    return np.atleast_2d(default if value is None else coerce_signal(name, value, len(default), True))
