"""The best values known, for the problems that have no closed form."""

import numpy as np

# By name and by the builder's arguments. Those of `tammes` are the lowest of many local minima.
_OPTIMA = {
    ("robot_arm", 400, 10.0): 0.8355835681,
    ("rocket", 1_000, 1.0125): 0.415067753,
    ("steepest_surface", 100): 4.084311448,
    ("tammes", 400): 0.9830603775,
    ("routing", 16, 16): 0.6206657126,
    ("radiotherapy", 64, 21, 48, 21): 13.16729244,
    ("radiotherapy", 64, 21, 48, 26): 0.0,
    ("bundle", 30, 1_000, 6): 0.9459299601,
    ("truss", 30, 10): 0.1039437004,
    ("racing_line", 2_000): 14.16677569,
    ("surface_fit", 40, 50_000): 0.009884982369,
    ("convex_fit", 20_000): 0.08633318317,
}


def best_known(name: str, *arguments: float) -> float:
    """The best value known for a builder with these arguments, or NaN."""
    return _OPTIMA.get((name, *arguments), np.nan)
