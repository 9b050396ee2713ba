"""Confirm a minimum at a kink, where no one gradient describes F.

Sorted eigenvalues and singular values have kinks where they meet, and their maximum is often least
just there. Such a point is stationary if the convex hull of the gradients nearby holds zero, as in
gradient sampling (Burke, Lewis and Overton, 2005). Each sampled gradient becomes a row of the
subproblem, as in a bundle method, and the usual KKT residual judges the multipliers of those rows.
"""

from dataclasses import replace

import numpy as np

from .._derivatives.noise import generic_direction
from .._hessians import Diagonal
from .._kernels.active_set import SOLVED
from .._memory import affordable_vectors
from .._problem import Point, Problem, Step
from .._qp.backend import QP
from .._qp.pivoting import top_side
from .._qp.subproblem import solve_block
from .._tolerances import DWARFS, EXPONENT, FADED
from .._types import Array
from .history import History
from .residual import Residual, kkt_residual, local_lengths

#: Gradients are sampled at this part of the lengths. Its square is far below the default `tol`.
SAMPLE_DISTANCE = 1e-5
#: Between two distances this far apart, a second difference grows by this factor at a kink, and by
#: its square where the function is smooth.
SPAN = 10.0
#: The most samples, for each variable.
SAMPLES_PER_VARIABLE = 30
#: The centre moves if that brings this part of the predicted decrease. Otherwise the box narrows.
SERIOUS, NARROWING = 0.1, 0.8


def has_kink(problem: Problem, residual: Residual) -> bool:
    """Whether the working rows bend sharply at the point, along a generic line."""
    point, step, bends = residual.point, residual.step, []
    if step is None:
        return False
    d = (
        SAMPLE_DISTANCE
        * generic_direction(problem.n)
        * local_lengths(problem, residual, _scale(problem, residual))
    )
    for t in (SPAN, 1.0):
        ahead, behind = problem.look(point, d, t), problem.look(point, d, -t)
        if ahead is None or behind is None:
            return False
        misses = step.misses(point, ahead) + step.misses(point, behind)
        bends.append(np.abs(step.multipliers[: misses.size]) @ np.abs(misses))
    far, near = bends
    return bool(near > DWARFS * residual.noise and SPAN**0.5 * near < far < SPAN**1.5 * near)


def sample_gradients(problem: Problem, residual: Residual, history: History) -> Residual:
    """The residual by the gradients around the point, or around a lower one that they lead to."""
    centre, bundle, radius = residual.point, _Bundle(problem, residual), SAMPLE_DISTANCE
    d = np.zeros(problem.n)
    most = min(SAMPLES_PER_VARIABLE * (problem.n + 1), affordable_vectors(4 * problem.n))
    if centre.is_sparse:  # Each subproblem then costs as much as the run did.
        most = min(most, SAMPLES_PER_VARIABLE)
    for count in range(most):
        # The next sample lies where the model expects a decrease, but off any kink that it knows.
        size = float(np.abs(d / bundle.units).max())
        ahead = SPAN * d / min(size, SAMPLE_DISTANCE) if size else 0.0
        offset = (ahead + generic_direction(problem.n, count) * bundle.units) / SPAN
        sample = problem.look(centre, problem.domain.inward(centre.x, SAMPLE_DISTANCE * offset))
        if sample is None:
            break
        # Fitted differences would take the kink for noise, and span it.
        problem.differentiate(sample, steps=SAMPLE_DISTANCE / DWARFS * bundle.units)
        if (step := bundle.add(sample, centre, radius)) is None:
            break
        found, d = kkt_residual(problem, centre, step, history, residual.tol), step.d
        if found.step is None:
            break
        # The errors of many short differences are no slope that goes on, so they count squared.
        optimality = max(found.least, min(found.optimality, 1.0) ** (2 / EXPONENT))
        residual = replace(found, optimality=optimality, kink=True)
        if residual.passes:
            break
        trial = problem.look(centre, d)
        part = (trial.fun - centre.fun) / step.z if trial and step.z < 0 else 0.0
        if trial and part > SERIOUS and problem.is_nearly_feasible(trial):
            problem.accept(centre := trial)
            radius *= 2 if part > 0.5 else 1
        else:
            radius = max(NARROWING * radius, SAMPLE_DISTANCE)
    problem.accept(residual.point)
    return residual


def _scale(problem: Problem, residual: Residual) -> float:
    """The scale of the KKT test, unless F has never been anything but zero."""
    return residual.scale if residual.point.fun else problem.scales.f_scale


class _Bundle:
    """The gradient of F at each sample, as a row of a subproblem. Steps are in ``units``."""

    def __init__(self, problem: Problem, residual: Residual) -> None:
        self._problem, self._scale = problem, _scale(problem, residual)
        lengths = local_lengths(problem, residual, _scale(problem, residual))
        self.units = np.where(lengths > 0, lengths, 1.0)
        # Under this H, a slope that just passes the KKT test is worth a gap that just passes it.
        self._hessian = Diagonal(np.sqrt(self._scale) * FADED / self.units)
        self._samples: list[tuple[Array, float, int, float, Array]] = []
        self._multipliers = np.zeros(problem.lower.size)

    def add(self, sample: Point, centre: Point, radius: float) -> Step | None:
        """Add a differentiated sample, and solve the subproblem at the centre."""
        problem, (row, sign) = self._problem, top_side(self._problem, sample)
        self._multipliers = np.insert(self._multipliers, len(self._samples), 0.0)
        self._samples.append((sample.x, sample.fun, row, sign, sample.rows(np.array([row]))[0]))
        places, heights, rows, signs, jac = map(np.array, zip(*self._samples, strict=True))

        # A row lies as far below the top as its linear model misses by, or its distance suggests.
        gradients, offsets = signs[:, None] * jac, centre.x - places
        misses = np.abs(heights + np.sum(gradients * offsets, axis=1) - centre.fun)
        distances = np.abs(offsets / self.units).max(axis=1)
        values = centre.fun - np.maximum(misses, FADED * self._scale * distances**2)
        absolute, d = np.zeros(rows.size, bool), np.empty(problem.n)
        functions = centre.fun, values, absolute, gradients
        limits = centre.cons, centre.cons_jac, centre.x, problem.lower, problem.upper
        qp = QP(self._hessian, 0.0, *functions, *limits, radius * self.units)
        status, z, curvature = solve_block(qp, self._multipliers, d, centre.is_sparse)
        if status != SOLVED:
            return None
        multipliers = self._multipliers * np.r_[signs, np.ones(problem.lower.size)]
        return Step(d, z, curvature, rows, signs * values, absolute, jac, multipliers)
