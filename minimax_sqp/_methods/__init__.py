"""The methods, one to a file."""

from .active_set import ACTIVE_SET
from .adaptive import ADAPTIVE
from .base import Iterate, Method
from .corrected import CORRECTED
from .filter import FILTER
from .interior_point import INTERIOR_POINT
from .monotone import MONOTONE
from .trust_region import TRUST_REGION

METHODS = {
    method.name: method
    for method in (ADAPTIVE, INTERIOR_POINT, MONOTONE, CORRECTED, ACTIVE_SET, FILTER, TRUST_REGION)
}
#: The default of each method's own options.
OWN_OPTIONS = {name: method.options() for name, method in METHODS.items()}

__all__ = ["ADAPTIVE", "INTERIOR_POINT", "METHODS", "OWN_OPTIONS", "Iterate", "Method"]
