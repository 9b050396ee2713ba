"""Settings for every test, and the option ``--perturb``."""

import pytest
from hypothesis import settings

from minimax_sqp._kernels.jit import stop_interpreting
from tests import rounding

# A change of tier between two runs would change their last digits.
stop_interpreting()

# The same examples on every run and machine, however long the first compilation takes.
settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")

rounding.install()
pytest.register_assert_rewrite("tests.special")


def pytest_addoption(parser):
    parser.addoption(
        "--perturb",
        type=int,
        metavar="SEED",
        help="move each start, and each value of a problem's functions, by a few rounding units",
    )


def pytest_configure(config):
    config.addinivalue_line(
        "markers", "unperturbed: --perturb leaves this test of exact bits alone"
    )
    if (config.getoption("perturb") or 0) < 0:
        raise pytest.UsageError("The seed of --perturb must not be negative.")


def pytest_report_header(config):
    seed = config.getoption("perturb")
    return [] if seed is None else f"rounding: perturbed by seed {seed}"


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Run a test, with its fixtures, under the seed's rounding."""
    exempt = item.get_closest_marker("unperturbed")
    with rounding.perturbed(None if exempt else item.config.getoption("perturb")):
        return (yield)
