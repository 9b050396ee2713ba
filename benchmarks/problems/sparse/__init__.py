"""Fourteen problems of 1,000 to 50,000 variables, from control, geometry, design and fitting.

``SPARSE`` holds their builders, whose arguments set the size. ``f_best`` is a closed form, or a
value from `optima`, or else NaN. All derivatives are exact, and sparse except in `mxhilb`.
"""

from .academic import chained_lq, maxq, mxhilb
from .control import racing_line, robot_arm, rocket
from .design import radiotherapy, routing, truss
from .fits import convex_fit, surface_fit
from .geometry import bundle, steepest_surface, tammes

SPARSE = (
    maxq,
    mxhilb,
    chained_lq,
    robot_arm,
    rocket,
    steepest_surface,
    tammes,
    routing,
    radiotherapy,
    bundle,
    truss,
    racing_line,
    surface_fit,
    convex_fit,
)

#: For each builder, arguments that give it 100 to 500 variables, and a known ``f_best``.
REDUCED = {
    maxq: (200,),
    mxhilb: (100,),
    chained_lq: (500,),
    robot_arm: (40,),
    rocket: (100,),
    steepest_surface: (20,),
    tammes: (50,),
    routing: (6, 4),
    radiotherapy: (32, 9, 24),
    bundle: (12, 80, 4),
    truss: (9, 4),
    racing_line: (300,),
    surface_fit: (14, 3_000),
    convex_fit: (500,),
}
