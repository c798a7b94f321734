"""A quadcopter as a nonlinear rigid body.

The state is roll, pitch, yaw, x, y, z and the rates of those six. z is up. The body's axes point
right, forward and up, and its attitude is yaw about z, then pitch about the right axis, then roll about
the forward axis. An input is a motor's voltage above hover: rear, right, front, left.

The constants are per unit of mass or inertia, and make the linearisation at hover the published model
of Pascucci and Bemporad. That model leaves the yaw inertia open: it is a flat frame's.
"""

import math

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

GRAVITY = 9.81  # m/s²
DRAG = 0.1552  # 1/s
LIFT = 2.1234  # m/s² for each volt on one motor
TILT = 14.512  # rad/s² for each volt between opposite motors
SPIN = 3.049  # rad/s² of reaction for each volt on one motor
YAW_INERTIA = 2.0  # over the inertia in roll or pitch
LONGEST_STEP = 0.01  # s, of the Runge-Kutta integration


class Quadcopter:
    """Advances the rigid body by `dt` seconds with the inputs held."""

    states = 12
    inputs = 4

    def __init__(self, dt: float) -> None:
        self._substeps = math.ceil(dt / LONGEST_STEP)
        self._h = dt / self._substeps

    def advance(self, x: Array, u: Array, d: Array) -> Array:
        h = self._h
        for _ in range(self._substeps):
            k1 = derivative(x, u)
            k2 = derivative(x + h / 2 * k1, u)
            k3 = derivative(x + h / 2 * k2, u)
            k4 = derivative(x + h * k3, u)
            x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        return x

    def sense(self, x: Array, goal: Array) -> Array:
        """The state as a flight computer reports it: the horizontal error and velocity turned to the heading.

        A hover model takes roll to push along x, which holds at zero yaw alone. Given world axes at
        1 rad of yaw, its controller steers 57° off course and circles the goal.
        """
        sin_yaw, cos_yaw = np.sin(x[2]), np.cos(x[2])
        to_heading = np.array([[cos_yaw, sin_yaw], [-sin_yaw, cos_yaw]])
        sensed = x.copy()
        sensed[3:5] = goal[3:5] + to_heading @ (x[3:5] - goal[3:5])
        sensed[9:11] = to_heading @ x[9:11]
        return sensed


def derivative(x: Array, u: Array) -> Array:
    """The time derivative of the state. Like any Euler angles, these are singular at 90° of pitch."""
    sin_roll, sin_pitch, sin_yaw = np.sin(x[:3])
    cos_roll, cos_pitch, cos_yaw = np.cos(x[:3])
    roll_rate, pitch_rate, yaw_rate = x[6:9]
    rear, right, front, left = np.maximum(u, -GRAVITY / (4 * LIFT))  # a propeller cannot pull down

    body_up = np.array(
        [
            cos_yaw * sin_roll + sin_yaw * sin_pitch * cos_roll,
            sin_yaw * sin_roll - cos_yaw * sin_pitch * cos_roll,
            cos_pitch * cos_roll,
        ]
    )
    acceleration = (GRAVITY + LIFT * (rear + right + front + left)) * body_up - DRAG * x[9:]
    acceleration[2] -= GRAVITY

    # Euler's equations, in the angular velocities about the body's axes.
    about_right = pitch_rate * cos_roll - yaw_rate * cos_pitch * sin_roll
    about_forward = roll_rate + yaw_rate * sin_pitch
    about_up = pitch_rate * sin_roll + yaw_rate * cos_pitch * cos_roll
    gyroscopic = (YAW_INERTIA - 1) * about_up
    d_right = TILT * (front - rear) - gyroscopic * about_forward
    d_forward = TILT * (left - right) + gyroscopic * about_right
    d_up = SPIN * (right + left - rear - front)

    # The three lines for the angular velocities, differentiated and solved for the angles' accelerations.
    pitch_acceleration = d_right * cos_roll + d_up * sin_roll + roll_rate * yaw_rate * cos_pitch
    yaw_acceleration = (
        d_up * cos_roll - d_right * sin_roll + pitch_rate * (yaw_rate * sin_pitch - roll_rate)
    ) / cos_pitch
    roll_acceleration = d_forward - yaw_acceleration * sin_pitch - yaw_rate * pitch_rate * cos_pitch
    return np.concatenate([x[6:], [roll_acceleration, pitch_acceleration, yaw_acceleration], acceleration])
