"""How often the answer is right, and how often a reported success is false.

Run ``python -m benchmarks.reliability --help`` for the options.
"""

import argparse
from dataclasses import replace
from functools import partial
from typing import get_args

from .problems import CLASSIC, VARIANTS
from .problems.generated import KINDS, generate
from .problems.planted_large import LARGE_KINDS, generate_large
from .problems.practice import FAMILIES, draw
from .problems.sparse import REDUCED, SPARSE
from .problems.variants import mixed_units
from .reliability_continuum import continuum_table
from .reliability_medium import medium_table
from .report import write_section
from .trial import Trial
from .verify import PracticeVerdict, classify, classify_generated, classify_practice

_SPARSE = {build.__name__: build for build in SPARSE}


def classic_table(options: argparse.Namespace) -> str:
    trial = Trial(options)
    for variant in options.variants:
        for name in options.problems:
            problem = VARIANTS[variant](CLASSIC[name])
            trial.run([variant], problem, partial(classify, problem))
    return trial.table("Variant", options.variants)


def generated_table(options: argparse.Namespace) -> str:
    trial = Trial(options)
    totals = ["**solvable and convex**", "**all**"]
    for seed in range(*options.seeds or (0, 2000)):
        case = generate(seed)
        if case.kind in options.kinds:
            solvable_convex = case.convex and case.expected == "minimum"
            groups = [case.kind, *(totals if solvable_convex else totals[1:])]
            trial.run(groups, case.problem, partial(classify_generated, case))
    return trial.table("Kind", [*KINDS, *totals])


def practice_table(options: argparse.Namespace) -> str:
    trial = Trial(options, [*get_args(PracticeVerdict), "raised"])
    for family in options.families:
        for seed in range(*options.seeds or (0, 100)):
            case = draw(family, seed)
            trial.run([family, "**all**"], case.problem, partial(classify_practice, case))
    return trial.table("Family", [*FAMILIES, "**all**"])


def large_table(options: argparse.Namespace) -> str:
    trial = Trial(argparse.Namespace(**vars(options) | {"no_slsqp": True}))
    for seed in range(*options.seeds or (0, 4 * len(LARGE_KINDS))):
        case = generate_large(seed)
        # No problem here has a local minimum but the known one, whether it is convex or not.
        trial.run(
            [case.kind, "**all**"], case.problem, partial(classify, case.problem, convex=True)
        )
    return trial.table("Kind", [*LARGE_KINDS, "**all**"])


def sparse_table(options: argparse.Namespace) -> str:
    """The sparse problems in random units: the nonlinear ones with and without their Hessians."""
    trial, groups = Trial(argparse.Namespace(**vars(options) | {"no_slsqp": True})), []
    for name in options.sparse:
        build = _SPARSE[name]
        written = build() if options.full_size else build(*REDUCED[build])
        for exact in [False] if written.linear else [True, False]:
            groups.append(f"`{name}`" + " with `hess`" * exact)
            for seed in range(*options.seeds or (0, 1 if options.full_size else 5)):
                problem = mixed_units(replace(written, exact=exact), seed)
                problem = replace(problem, name=f"{name}-{seed}")
                judge = partial(classify, problem, convex=written.convex)
                trial.run([groups[-1], "**all**"], problem, judge)
    return trial.table("Problem", [*groups, "**all**"])


#: A section is a function from the options to a table, and may come from any module. Its name
#: marks the table's place in docs/reliability.md.
SECTIONS = {
    "classic": classic_table,
    "generated": generated_table,
    "practice": practice_table,
    "medium": medium_table,
    "large": large_table,
    "sparse": sparse_table,
    "continuum": continuum_table,
}
#: The page and the place of a table that stands elsewhere.
PLACES = {"continuum": ("continuum.md", "reliability")}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.reliability", description=__doc__)
    for name, choices in [
        ("sections", SECTIONS),
        ("variants", VARIANTS),
        ("problems", CLASSIC),
        ("kinds", KINDS),
        ("families", FAMILIES),
        ("sparse", _SPARSE),
    ]:
        parser.add_argument(
            f"--{name}",
            nargs="+",
            choices=list(choices),
            default=list(choices),
            metavar="NAME",
            help=f"only these, of: {', '.join(choices)}",
        )
    parser.add_argument(
        "--seeds",
        nargs=2,
        type=int,
        metavar=("FIRST", "STOP"),
        help="default: 2,000 generated, 100 a family, and 5 a sparse problem (1 at full size)",
    )
    parser.add_argument(
        "--full-size", action="store_true", help="do not reduce the sparse problems"
    )
    parser.add_argument("--method", default="adaptive", type=str.lower)
    parser.add_argument("--no-slsqp", action="store_true", help="leave out SLSQP")
    parser.add_argument("--verbose", action="store_true", help="list our runs that are not solved")
    parser.add_argument("--write", action="store_true", help="update the tables in docs/")
    options = parser.parse_args()
    for section in options.sections:
        text = SECTIONS[section](options)
        print(f"\n{text}\n", flush=True)
        if options.write:
            write_section(*PLACES.get(section, ("reliability.md", section)), text)


if __name__ == "__main__":
    main()
