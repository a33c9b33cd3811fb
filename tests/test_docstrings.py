"""Every public name can be learnt from its docstring. pytest runs the examples as doctests."""

import inspect
import re
import typing

import pytest

import simid
from simid import algebra
from simid.simulation.result import Flight

PUBLIC = [getattr(package, name) for package in (simid, algebra) for name in package.__all__]
# Users are given these, and never make them, so they list attributes and not parameters.
RESULTS = [Flight, algebra.PartialFractions, algebra.JordanForm, algebra.Assignment, algebra.Signal]
RESULTS += [
    inspect.signature(getattr(simid, name)).return_annotation
    for name in (
        *("simulate", "fit", "replay", "monte_carlo", "timing_budget", "read_log"),
        *("sensitivities", "normal_equations", "component_matrices"),
    )
]
CLASSES = {each for each in (*PUBLIC, *RESULTS) if inspect.isclass(each)}
FUNCTIONS = {each for each in PUBLIC if each not in CLASSES} | {
    method
    for each in CLASSES
    for name, method in inspect.getmembers(each, inspect.isroutine)
    if not name.startswith("_") and getattr(method, "__module__", "").startswith("simid.")
}


def each_of(items):
    ordered = sorted(items, key=lambda each: each.__qualname__)
    return pytest.mark.parametrize("item", ordered, ids=lambda each: each.__qualname__)


def sections(item):
    _, *parts = re.split(r"(?m)^(\w+)\n-{3,}\n", inspect.getdoc(item))
    return dict(zip(parts[::2], parts[1::2], strict=True))


def assert_parameters_are_described(item):
    headings = re.findall(r"(?m)^\**(\w[\w, ]*)", sections(item).get("Parameters", ""))
    described = set(re.findall(r"\w+", " ".join(headings)))
    visible = set()
    for name, each in inspect.signature(item).parameters.items():
        if each.kind is not each.VAR_KEYWORD:
            visible.add(name)
        elif typing.get_origin(each.annotation) is typing.Unpack:
            visible |= typing.get_args(each.annotation)[0].__annotations__.keys()
        else:
            described.discard(name)
    assert described == visible - {"self"}


@each_of(FUNCTIONS)
def test_a_function_has_parameters_and_returns(item):
    assert_parameters_are_described(item)
    assert "Returns" in sections(item) or inspect.signature(item).return_annotation is None


@each_of(each for each in PUBLIC if each not in CLASSES)
def test_an_entry_point_has_an_example(item):
    assert ">>>" in sections(item)["Examples"]


@each_of(CLASSES)
def test_a_class_has_parameters_or_attributes(item):
    if item in RESULTS:
        for name in re.findall(
            r"\w+", " ".join(re.findall(r"(?m)^\w[\w, ]*", sections(item)["Attributes"]))
        ):
            assert hasattr(item, name) or name in item.__dataclass_fields__
    elif not issubclass(item, Exception):
        assert_parameters_are_described(item)
