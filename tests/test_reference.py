"""Every public name is in the reference, with a docstring in NumPy's layout and an example."""

import doctest
import inspect
import pkgutil
import re
from dataclasses import fields, is_dataclass
from pathlib import Path

import pytest

import largeopt as lo

REFERENCE = (Path(__file__).parent.parent / "docs" / "reference.md").read_text()
PATHS = re.findall(r"^::: (\S+)$", REFERENCE, re.MULTILINE)
GIVEN = re.findall(r"^::: (\S+)$", REFERENCE.split("## Types that you are given")[1], re.MULTILINE)


def resolved(path):
    for package in {"cvxpy", "linopy", "pulp", "pyomo"} & set(path.split(".")):
        pytest.importorskip(package)
    return pkgutil.resolve_name(path)


def members(value):
    """The public methods and properties that this package defines for a class."""
    for name, member in inspect.getmembers(value) if inspect.isclass(value) else ():
        function = getattr(member, "fget", getattr(member, "func", member))
        is_ours = str(getattr(function, "__module__", "")).startswith("largeopt")
        if name[0] != "_" and inspect.isfunction(function) and is_ours:
            yield name, function, function is member


def section(docstring, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w[\w ]*\n---|\Z)", docstring, re.M | re.S)
    return found[1] if found else ""


def undescribed(names, text):
    entries = re.findall(r"^(\S[^:\n]*)(?: :.*)?\n    \S", text, re.MULTILINE)
    return set(names) - {name for entry in entries for name in re.findall(r"\w+", entry)}


def faults(function, docstring):
    signature = inspect.signature(function)
    names = set(signature.parameters) - {"self", "cls", "misspelt"}
    yield from sorted(undescribed(names, section(docstring, "Parameters")))
    if signature.return_annotation not in (None, signature.empty):
        yield from ["Returns"] * (not section(docstring, "(?:Returns|Yields)"))


def test_the_reference_lists_every_public_name():
    public = {f"{m.__name__}.{name}" for m in (lo, lo.methods) for name in m.__all__}
    assert public - set(PATHS) == {"largeopt.methods"}


@pytest.mark.parametrize("path", PATHS)
def test_parameters_results_and_attributes_are_described(path):
    value = resolved(path)
    docstring, missing = inspect.cleandoc(value.__doc__ or ""), []
    if inspect.isfunction(value):
        missing += faults(value, docstring)
    elif is_dataclass(value) and (path in GIVEN or value is lo.Result):
        names = [field.name for field in fields(value) if field.name[0] != "_"]
        missing += sorted(undescribed(names, section(docstring, "Attributes")))
    elif path not in GIVEN and value is not lo.Backend and not issubclass(value, (str, Exception)):
        missing += faults(value.__init__, docstring)
    for name, function, is_method in members(value):
        text = inspect.getdoc(function) or ""
        missing += [name] * (not text)
        missing += [f"{name}: {fault}" for fault in faults(function, text) if is_method]
    assert missing == [] and ">>>" in section(docstring, "Examples")


@pytest.mark.parametrize("path", PATHS)
def test_examples_run(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    value, runner = resolved(path), doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for owner in (value, *(function for _, function, _ in members(value))):
        text = inspect.getdoc(owner) or ""
        if "plot(" in text:
            pytest.importorskip("matplotlib").use("agg")
        runner.run(doctest.DocTestParser().get_doctest(text, {}, path, None, 0))
    assert runner.tries and not runner.failures
