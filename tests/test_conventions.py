"""Rules for the source that no linter checks as they are meant here."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parent.parent / "largeopt"
MODULES = sorted(PACKAGE.rglob("*.py"))
# Members of other libraries' objects. Named tuples document theirs, despite the underscore.
FOREIGN = {"_replace", "_asdict", "_fields", "_make", "_exit"}
FOREIGN |= {"_cache", "_load_overload", "_locator_classes", "_name", "_capabilities", "_mumps"}
FOREIGN |= {"_codegen", "_data_layout", "_module_pass_manager", "_final_module", "_impl_keys"}


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def own_names(tree):
    """All that a module defines: functions, classes, fields, and attributes of `self`."""
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            yield node.attr if getattr(node.value, "id", "") == "self" else ""


def private_uses(source):
    """The underscored names that a module takes from elsewhere."""
    tree, used = ast.parse(source), set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            used.add(node.attr)
        elif isinstance(node, ast.keyword) and node.arg:
            used.add(node.arg)
        elif isinstance(node, ast.ImportFrom) and node.module != "largeopt.interfaces":
            used.update(alias.name for alias in node.names)
    return set(filter(is_private, used)) - set(own_names(tree)) - FOREIGN


@pytest.mark.parametrize("path", MODULES, ids=lambda path: str(path.relative_to(PACKAGE)))
def test_an_underscored_name_is_used_only_in_its_own_module(path):
    assert private_uses(path.read_text()) == set()


def test_the_check_sees_each_kind_of_use():
    source = "from a import _b\nclass C:\n def f(self, d): self._own = d._e(_f=self._own)"
    assert private_uses(source) == {"_b", "_e", "_f"}
