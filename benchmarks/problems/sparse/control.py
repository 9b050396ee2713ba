"""Trajectories with nonlinear dynamics, and a racing line.

COPS is the collection of Dolan, Moré and Munson (2004), version 3.0.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds

from ..large import Large
from ..problem import Array
from .optima import best_known
from .rows import Affine, Stencil, assemble
from .taylor import exp, sin


def _trapezoid(rates: Callable[..., list[Any]], step: Any, ends: Any) -> list[Any]:
    """The defects of the trapezoidal rule over one step.

    ``ends`` holds the states and the controls before the step, and then the same after it.
    """
    before, after, half = ends[: len(ends) // 2], ends[len(ends) // 2 :], step / 2
    slopes = zip(rates(*before), rates(*after), strict=True)
    return [after[i] - before[i] - half * (p + q) for i, (p, q) in enumerate(slopes)]


def _step_ends(index: Array) -> list[Array]:
    """The arguments ``ends`` of every step, if ``index[i, k]`` locates quantity i at time k."""
    return [*index[:, :-1], *index[:, 1:]]


def robot_arm(steps: int = 400, time: float = 10.0) -> Large:
    """Swing the arm of COPS no. 8 in a given time, with the least peak control.

    x holds the histories of the length ρ, the angles θ and φ, their three speeds, and the three
    controls. The minimum is (the least time of COPS / ``time``)².
    """
    length, turn = 5, 2 * np.pi / 3

    def rates(
        rho: Any,
        theta: Any,
        phi: Any,
        rho_speed: Any,
        theta_speed: Any,
        phi_speed: Any,
        push: Any,
        yaw: Any,
        pitch: Any,
    ) -> list[Any]:
        inertia = (rho**3 + (length - rho) ** 3) / 3
        accelerations = push / length, yaw / (inertia * sin(phi) ** 2), pitch / inertia
        return [rho_speed, theta_speed, phi_speed, *accelerations]

    t = np.linspace(0, 1, steps + 1)
    start = np.zeros((9, t.size))
    start[0], start[1], start[2] = 4.5, turn * t**2, np.pi / 4
    start[4, :-1] = 2 * turn * t[:-1] / time
    low = np.repeat([[0], [-np.pi], [0], *6 * [[-np.inf]]], t.size, axis=1)
    high = np.repeat([[length], [np.pi], [np.pi], *6 * [[np.inf]]], t.size, axis=1)
    for end in 0, -1:
        low[:6, end] = high[:6, end] = start[:6, end]

    n, index = start.size, np.arange(start.size).reshape(start.shape)
    return assemble(
        "robot_arm",
        Affine(sparse.eye_array(n, format="csr")[index[6:].ravel()]),
        start.ravel(),
        best_known("robot_arm", steps, time),
        equations=Stencil(lambda *z: _trapezoid(rates, time / steps, z), _step_ends(index), n),
        bounds=Bounds(low.ravel(), high.ravel()),
        absolute=True,
    )


def rocket(steps: int = 1_000, height: float = 1.0125) -> Large:
    """Fly Goddard's rocket, COPS no. 10, to a given height with the least peak drag.

    x holds the histories of the height, the speed, the mass and the thrust, and then the time of
    flight. The fuel lasts for a height of 1.01283 at most.
    """
    empty_mass, full_thrust = 0.6, 3.5

    def drag(h: Any, speed: Any) -> Any:
        return 310 * speed**2 * exp(500 * (1 - h))

    def rates(h: Any, speed: Any, mass: Any, thrust: Any) -> list[Any]:
        return [speed, (thrust - drag(h, speed)) / mass - 1 / h**2, -2 * thrust]

    def defects(flight: Any, *ends: Any) -> list[Any]:
        return _trapezoid(rates, flight / steps, ends)

    t, ones = np.linspace(0, 1, steps + 1), np.ones(steps + 1)
    start = np.array([ones, t * (1 - t), 1 - (1 - empty_mass) * t, full_thrust / 2 * ones])
    low = np.outer([1, 0, empty_mass, 0], ones)
    high = np.outer([np.inf, np.inf, 1, full_thrust], ones)
    low[:3, 0] = high[:3, 0] = start[:3, 0]
    high[2, -1] = empty_mass
    low[0, -1] = start[0, -1] = height

    n, index = start.size + 1, np.arange(start.size).reshape(start.shape)
    return assemble(
        "rocket",
        Stencil(lambda h, speed: [drag(h, speed)], index[:2], n),
        np.append(start, 1.0),
        best_known("rocket", steps, height),
        equations=Stencil(defects, [np.full(steps, n - 1), *_step_ends(index)], n),
        bounds=Bounds(np.append(low, 0.0), np.append(high, np.inf)),
    )


def racing_line(n: int = 2_000) -> Large:
    """The line of least peak curvature, in 1/km, round a made-up circuit that is 12 m wide.

    x holds the offsets from the centre line, in metres. The curvature at a point is that of the
    circle through it and its two neighbours.
    """
    angle = 2 * np.pi * np.arange(n) / n
    radius = 400 + 90 * np.sin(3 * angle) + 45 * np.cos(5 * angle + 1) + 12 * np.sin(11 * angle)
    centre = radius * np.array([np.cos(angle), np.sin(angle)])
    here = np.arange(n)
    behind, ahead = np.roll(here, 1), np.roll(here, -1)
    east, north = centre[:, ahead] - centre[:, behind]
    normal = np.array([-north, east]) / np.hypot(east, north)
    # Positions are taken from the middle one of the three centre points, which keeps their digits.
    back, forth = centre - centre.take(behind, axis=1), centre.take(ahead, axis=1) - centre
    normal_behind, normal_ahead = normal.take(behind, axis=1), normal.take(ahead, axis=1)

    def curvature(previous: Any, offset: Any, following: Any) -> list[Any]:
        shift = [normal[k] * offset for k in (0, 1)]
        ux, uy = (back[k] + shift[k] - normal_behind[k] * previous for k in (0, 1))
        vx, vy = (forth[k] + normal_ahead[k] * following - shift[k] for k in (0, 1))
        squared_sides = (ux**2 + uy**2) * (vx**2 + vy**2) * ((ux + vx) ** 2 + (uy + vy) ** 2)
        return [2000 * (ux * vy - uy * vx) / squared_sides**0.5]

    return assemble(
        "racing_line",
        Stencil(curvature, [behind, here, ahead], n),
        np.zeros(n),
        best_known("racing_line", n),
        bounds=Bounds(-6, 6),
        absolute=True,
    )
