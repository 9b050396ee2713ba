"""A constant's name has one meaning in the whole package."""

import ast
from collections import Counter

from tests.test_import import PACKAGE


def test_no_constant_is_defined_twice():
    names = Counter(
        name.id
        for path in PACKAGE.rglob("*.py")
        if path.name != "_status.py"  # Its names are only used with the module's in front.
        for statement in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(statement, ast.Assign | ast.AnnAssign)
        for name in ast.walk(statement)
        if isinstance(name, ast.Name) and isinstance(name.ctx, ast.Store) and name.id.isupper()
    )
    assert len(names) > 50
    assert [name for name, count in names.items() if count > 1] == []
