"""A steady-state Kalman filter on the model and its integrating loads."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from mpc_service.config.riccati import stabilising_solution
from mpc_service.config.schema import Array, Config, ConfigError, Model


def with_loads(config: Config) -> Config:
    """The config whose measured disturbances are followed by the estimated loads."""
    model, estimator = config.model, config.estimator
    if estimator is None:
        return config
    count, point = estimator.Bd.shape[1], model.operating_point
    extended = replace(
        model,
        E=np.hstack([model.E, estimator.Bd]),
        F=np.hstack([model.F, estimator.Cd]),
        disturbances=(*model.disturbances, *(f"load {i}" for i in range(count))),
        operating_point=replace(point, d=np.concatenate([point.d, np.zeros(count)])),
    )
    return replace(config, model=extended)


class KalmanFilter:
    """Immutable. An estimate is the state followed by the loads."""

    def __init__(self, config: Config) -> None:
        assert config.estimator is not None
        model, estimator = config.model, config.estimator
        loads = estimator.Bd.shape[1]
        self._model: Model = model
        self.first_estimate = np.concatenate([estimator.x0, np.zeros(loads)])
        self._A = np.block([[model.A, estimator.Bd], [np.zeros((loads, model.nx)), np.eye(loads)]])
        self._C = np.hstack([model.C, estimator.Cd])
        self._noise = estimator.measurement_noise
        process_noise = linalg.block_diag(
            estimator.process_noise, estimator.disturbance_noise[:loads, :loads]
        )
        try:
            self._covariance = stabilising_solution(self._A.T, self._C.T, process_noise, self._noise)
            self._full_gain = self._gain(np.ones(model.ny, dtype=bool))
        except (np.linalg.LinAlgError, ValueError) as error:
            raise ConfigError(
                f"{config.name}: estimator: no steady-state Kalman filter exists for these noises ({error}); "
                "give every state that does not decay by itself some process_noise"
            ) from error

    def predict(self, estimate: Array, u: Array, d: Array) -> Array:
        model, predicted = self._model, self._A @ estimate
        predicted[: model.nx] += model.B @ u + model.E @ d + model.offset
        return predicted

    def correct(self, estimate: Array, y: Array) -> Array:
        """A NaN in `y` is a missing measurement."""
        present = ~np.isnan(y)
        surprise = y - self._C @ estimate - self._model.output_offset
        gain = self._full_gain if present.all() else self._gain(present)
        return np.asarray(estimate + gain @ surprise[present])

    def _gain(self, present: np.typing.NDArray[np.bool_]) -> Array:
        C = self._C[present]
        spread = C @ self._covariance @ C.T + self._noise[np.ix_(present, present)]
        return np.asarray(np.linalg.solve(spread, C @ self._covariance).T)
