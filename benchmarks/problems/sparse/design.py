"""A network, a treatment plan and a structure, each designed for its worst part. Synthetic data."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint
from scipy.sparse.linalg import spsolve

from ..large import Large
from ..problem import Array
from .optima import best_known
from .rows import Affine, assemble


def _incidence(links: list[tuple[Array, Array]], nodes: int) -> Any:
    """A row for each link, with −1 at its tail and 1 at its head. The links come in blocks."""
    tails, heads = np.hstack([np.reshape(block, (2, -1)) for block in links])
    identity = sparse.eye_array(nodes, format="csr")
    return identity[heads] - identity[tails]


def routing(side: int = 16, sources: int = 16) -> Large:
    """Route traffic from several sources over a grid, for the least load on the busiest link.

    x holds, for each source, its flow on every link in either direction. A load is the sum of those
    flows, as a part of the link's capacity.
    """
    rng, node = np.random.default_rng(1), np.arange(side**2).reshape(side, side)
    one_way = _incidence([(node[:-1], node[1:]), (node[:, :-1], node[:, 1:])], node.size)
    arrivals = sparse.vstack([one_way, -one_way]).T
    demands = rng.exponential(size=(sources, node.size))
    origins = rng.choice(node.size, sources, replace=False)
    demands[np.arange(sources), origins] -= demands.sum(axis=1)
    capacities = np.tile(rng.choice([100.0, 200.0, 400.0], one_way.shape[0]), 2)
    conservation = sparse.block_diag(sources * [arrivals], format="csr")
    return assemble(
        "routing",
        Affine(sparse.hstack(sources * [sparse.diags_array(1 / capacities)])),
        np.zeros(sources * capacities.size),
        best_known("routing", side, sources),
        limits=[LinearConstraint(conservation, demands.ravel(), demands.ravel())],
        bounds=Bounds(0, np.inf),
    )


def radiotherapy(side: int = 64, beams: int = 21, beamlets: int = 48, inner: int = 21) -> Large:
    """Irradiate a C-shaped tumour, with the least peak dose to the organ that it curls round.

    The body is the unit disc, and x holds the beamlets' strengths. The tumour needs a dose of 60 to
    66, and other tissue bears 60. Its inner radius is ``inner`` / 100; at 26, the organ can be
    spared altogether.
    """
    grid = np.reshape(np.meshgrid(*2 * [np.linspace(-1, 1, side)]), (2, -1))
    u, v = grid[:, np.sum(grid**2, axis=0) <= 1]
    centres, width = np.linspace(-0.6, 0.6, beamlets), 1.2 / beamlets

    def beam(angle: float) -> Any:
        """The dose from each beamlet: a clipped Gaussian across it, which decays with depth."""
        across = u * np.cos(angle) + v * np.sin(angle)
        depth = v * np.cos(angle) - u * np.sin(angle) + np.sqrt(1 - across**2)
        widths = np.subtract.outer(across, centres) / width
        profile = np.where(np.abs(widths) < 2.5, np.exp(-(widths**2) / 2), 0)
        return sparse.csr_array(np.exp(-0.6 * depth)[:, None] * profile)

    doses = sparse.hstack([beam(2 * np.pi * k / beams) for k in range(beams)], format="csr")
    radius = np.hypot(u, v)
    organ = radius < 0.18
    tumour = ((inner / 100 < radius) & (radius < 0.55) & (u < 0.6 * radius))[~organ]
    low, high = np.where(tumour, 60, -np.inf), np.where(tumour, 66, 60)
    return assemble(
        "radiotherapy",
        Affine(doses[organ]),
        np.ones(beams * beamlets),
        best_known("radiotherapy", side, beams, beamlets, inner),
        limits=[LinearConstraint(doses[~organ], low, high)],
        bounds=Bounds(0, np.inf),
    )


class _Equilibrium:
    """The net forces Bᵀ(l ∘ a ∘ B u) − load on the joints of a truss, where x = (a, u).

    The bars have the areas a, the lengths l and a modulus of 1. Displacements u strain them by B u.
    """

    def __init__(self, B: Any, lengths: Array, load: Array) -> None:
        self.B, self.load, self.bars = B, load, lengths.size
        self.to_joints = sparse.csr_array(B.T @ sparse.diags_array(lengths))

    def fun(self, x: Array) -> Array:
        return self.to_joints @ (x[: self.bars] * (self.B @ x[self.bars :])) - self.load

    def jac(self, x: Array) -> Any:
        strains = sparse.diags_array(self.B @ x[self.bars :], format="csr")
        by_displacement = _times_rows(x[: self.bars], self.B)
        return self.to_joints @ sparse.hstack([strains, by_displacement], format="csr")

    def hess(self, x: Array, weights: Array) -> Any:
        mixed = _times_rows(weights @ self.to_joints, self.B)
        return sparse.block_array([[None, mixed], [mixed.T, None]], format="csr")


def _times_rows(factors: Array, A: Any) -> Any:
    data = A.data * factors.repeat(np.diff(A.indptr))
    return sparse.csr_array((data, A.indices, A.indptr), shape=A.shape)


def truss(length: int = 30, height: int = 10) -> Large:
    """Size the bars of a cantilever of limited volume, for the least peak stress.

    The joints form a grid, with both diagonals in each cell. The left ones are clamped, and a unit
    load hangs from the middle of the right end. x holds the areas, and then the displacements.
    """
    joint = np.arange((length + 1) * (height + 1)).reshape(length + 1, height + 1)
    level, upright = (joint[:-1], joint[1:]), (joint[1:, :-1], joint[1:, 1:])
    rising, falling = (joint[:-1, :-1], joint[1:, 1:]), (joint[:-1, 1:], joint[1:, :-1])
    ends = _incidence([level, upright, rising, falling], joint.size)
    spans = ends @ np.indices(joint.shape, float).reshape(2, -1).T
    lengths, free = np.hypot(*spans.T), ends[:, height + 1 :]
    B = sum(
        sparse.kron(_times_rows(spans[:, axis] / lengths**2, free), np.eye(2)[[axis]], format="csr")
        for axis in (0, 1)
    )
    bars, freedoms = B.shape
    load = np.zeros((length, height + 1, 2))
    load[-1, height // 2, 1] = -1
    equilibrium = _Equilibrium(B, lengths, load.ravel())
    sag = spsolve(sparse.csc_array(equilibrium.to_joints @ B), load.ravel())
    mean_area = sparse.csr_array([np.pad(lengths / lengths.sum(), (0, freedoms))])
    return assemble(
        "truss",
        Affine(sparse.hstack([sparse.csr_array((bars, bars)), B])),
        np.r_[np.ones(bars), sag],
        best_known("truss", length, height),
        limits=[LinearConstraint(mean_area, -np.inf, 1)],
        equations=equilibrium,
        bounds=Bounds(np.repeat([0.1, -np.inf], B.shape), np.inf),
        absolute=True,
    )
