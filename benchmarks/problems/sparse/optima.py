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
    # At other sizes, from IPOPT. That of `tammes` is the best of 30 starts.
    ("robot_arm", 40, 10.0): 0.837753294,
    ("rocket", 100, 1.0125): 0.416860940,
    ("steepest_surface", 20): 3.92937654,
    ("tammes", 50): 0.868173209,
    ("bundle", 12, 80, 4): 0.786097448,
    ("truss", 9, 4): 0.213325282,
    ("racing_line", 300): 14.0740638,
    ("racing_line", 20_000): 14.1676498,
    # From HiGHS and Clarabel, which agree.
    ("routing", 6, 4): 0.0846610287,
    ("radiotherapy", 32, 9, 24, 21): 24.5924791,
    ("surface_fit", 14, 3_000): 0.0114529325,
}


def best_known(name: str, *arguments: float) -> float:
    """The best value known for a builder with these arguments, or NaN."""
    return _OPTIMA.get((name, *arguments), np.nan)
