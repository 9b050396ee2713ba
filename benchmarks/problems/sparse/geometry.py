"""A surface over an obstacle, points on a sphere, and a scene from its photographs.

COPS is the collection of Dolan, Moré and Munson (2004), version 3.0.
"""

from typing import Any

import numpy as np
from scipy.optimize import Bounds
from scipy.spatial import cKDTree

from ..large import Large
from .optima import best_known
from .rows import Stencil, assemble, coordinates


def steepest_surface(side: int = 100) -> Large:
    """Span a frame over a square obstacle, as in COPS no. 17, with the least largest area element.

    x holds the heights on a grid, of which each cell is cut into two triangles.
    """

    def area_element(corner: Any, first: Any, second: Any) -> list[Any]:
        squared_slope = ((first - corner) ** 2 + (second - corner) ** 2) * (side - 1) ** 2
        return [(1 + squared_slope) ** 0.5]

    node = np.arange(side**2).reshape(side, side)
    lower = node[:-1, :-1], node[1:, :-1], node[:-1, 1:]
    upper = node[1:, 1:], node[:-1, 1:], node[1:, :-1]
    triangles = np.hstack([np.reshape(half, (3, -1)) for half in (lower, upper)])

    t = np.linspace(0, 1, side)
    frame = np.outer(1 - (2 * t - 1) ** 2, np.ones(side))
    middle = np.abs(t - 0.5) <= 0.25
    low, high = frame.copy(), frame.copy()
    low[1:-1, 1:-1], high[1:-1, 1:-1] = np.outer(middle, middle)[1:-1, 1:-1], np.inf
    return assemble(
        "steepest_surface",
        Stencil(area_element, triangles, node.size),
        np.maximum(frame, low).ravel(),
        best_known("steepest_surface", side),
        bounds=Bounds(low.ravel(), high.ravel()),
        convex=True,
    )


def tammes(points: int = 400) -> Large:
    """Tammes's problem: spread points on a sphere, for the least cosine between the closest two.

    The start is a Fibonacci spiral. Each point stays in a box round its start, so that only the
    pairs that begin near each other need a row. There are many local minima.
    """
    k = np.arange(points)
    z, longitude = 1 - (2 * k + 1) / points, np.pi * (3 - np.sqrt(5)) * k
    ring = np.sqrt(1 - z**2)
    spiral = np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), z])
    spacing, room = 3.7 / np.sqrt(points), 2 / np.sqrt(points)
    first, second = cKDTree(spiral).query_pairs(3 * spacing, output_type="ndarray").T

    def cosine(x: Any, y: Any, z: Any, other_x: Any, other_y: Any, other_z: Any) -> list[Any]:
        return [x * other_x + y * other_y + z * other_z]

    start = spiral.ravel()
    return assemble(
        "tammes",
        Stencil(cosine, [*coordinates(first), *coordinates(second)], start.size),
        start,
        best_known("tammes", points),
        equations=Stencil(lambda x, y, z: [x**2 + y**2 + z**2 - 1], coordinates(k), start.size),
        bounds=Bounds(start - room, start + room),
    )


def bundle(cameras: int = 30, points: int = 1_000, views: int = 6) -> Large:
    """Place points and cameras for the least worst error in the images, in pixels.

    The scene is synthetic. The cameras stand on a circle and face its centre, and their rotations
    are known, which makes each error quasiconvex. x holds the points, and then the cameras.
    """
    rng, focal_length = np.random.default_rng(2), 1000
    heading = 2 * np.pi * np.arange(cameras) / cameras
    stands = -5 * np.column_stack([np.sin(heading), np.zeros(cameras), np.cos(heading)])
    truth = np.vstack([rng.uniform(-1, 1, (points, 3)), stands]).ravel()
    # Every second camera sees a point, from a random one onwards.
    camera = (rng.integers(cameras, size=(points, 1)) + 2 * np.arange(views)).ravel() % cameras
    point = np.arange(points).repeat(views)
    sightings = np.vstack([coordinates(point), coordinates(points + camera)])
    sine, cosine = np.sin(heading[camera]), np.cos(heading[camera])

    def image(
        x: Any, y: Any, z: Any, camera_x: Any, camera_y: Any, camera_z: Any
    ) -> tuple[Any, Any]:
        dx, dy, dz = x - camera_x, y - camera_y, z - camera_z
        scale = focal_length / (sine * dx + cosine * dz)
        return scale * (cosine * dx - sine * dz), scale * dy

    measured = np.array(image(*truth[sightings])) + rng.uniform(-1, 1, (2, point.size))

    def errors(*positions: Any) -> list[Any]:
        across, up = image(*positions)
        return [across - measured[0], up - measured[1]]

    # The first camera fixes the scene's origin, and the z of the opposite one its scale.
    fixed = np.zeros(truth.size, bool)
    fixed[3 * points : 3 * points + 3] = fixed[3 * (points + cameras // 2) + 2] = True
    return assemble(
        "bundle",
        Stencil(errors, sightings, truth.size),
        np.where(fixed, truth, truth + 0.05 * rng.normal(size=truth.size)),
        best_known("bundle", cameras, points, views),
        bounds=Bounds(np.where(fixed, truth, -np.inf), np.where(fixed, truth, np.inf)),
        absolute=True,
        convex=True,
    )
