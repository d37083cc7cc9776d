"""`help()` explains every parameter and attribute, and the types list the choices that exist."""

import dataclasses
import inspect
import re
import typing

import pytest

import gpu_cusum
from gpu_cusum import _literals as literals
from gpu_cusum._backends.choose import BACKENDS
from gpu_cusum._bands.methods import METHODS
from gpu_cusum._breaks.search import SELECTIONS
from gpu_cusum._data.times import DATE_ORDERS
from gpu_cusum._models.boundaries import BOUNDARIES
from gpu_cusum._models.processes import REGISTRY, ProcessName
from gpu_cusum._models.processes.detectors import DETECTORS

PUBLIC = {name: getattr(gpu_cusum, name) for name in gpu_cusum.__all__}
FUNCTIONS = [thing for thing in PUBLIC.values() if inspect.isfunction(thing)]
RESULTS = [thing for thing in PUBLIC.values() if dataclasses.is_dataclass(thing)]


def sections(thing):
    _, *parts = re.split(r"(?m)^(\w+)\n-+\n", inspect.getdoc(thing))
    return dict(zip(parts[::2], parts[1::2], strict=True))


def explained(section):
    """The names that have a type, and a sentence under it."""
    entries = re.findall(r"(?m)^([\w, ]+) : .+\n((?:    .+\n?)+)", section)
    return [
        name for names, text in entries if text.strip()[-1] == "." for name in names.split(", ")
    ]


def records_in(hint):
    inner = typing.get_args(hint)
    if dataclasses.is_dataclass(hint):
        yield hint
        inner = typing.get_type_hints(hint).values()
    for part in inner:
        yield from records_in(part)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_a_function_explains_itself(function):
    parts = sections(function)
    assert explained(parts.get("Parameters", "")) == list(inspect.signature(function).parameters)
    assert parts["Returns"].strip()
    assert parts["References"].strip()
    # pytest runs these, as it does every doctest in the package.
    assert ">>> " in parts["Examples"]


@pytest.mark.parametrize("function", FUNCTIONS)
def test_the_defaults_that_it_states_are_the_real_ones(function):
    parameters = inspect.signature(function).parameters
    for name, stated in re.findall(r"(?m)^(\w+) : .*, default (.+)$", inspect.getdoc(function)):
        assert parameters[name].default == eval(stated), name


@pytest.mark.parametrize("record", dict.fromkeys(r for top in RESULTS for r in records_in(top)))
def test_a_result_lists_its_attributes(record):
    names = {field.name for field in dataclasses.fields(record)} | set(dir(record))
    public = {name for name in names if not name.startswith("_")}
    methods = {name for name in public if inspect.isfunction(getattr(record, name, None))}
    assert sorted(explained(sections(record)["Attributes"])) == sorted(public - methods)
    for method in (getattr(record, name) for name in methods):
        parameters = list(inspect.signature(method).parameters)[1:]
        assert explained(sections(method).get("Parameters", "")) == parameters


@pytest.mark.parametrize(
    ("literal", "known"),
    [
        (literals.Backend, BACKENDS),
        (literals.Boundary, BOUNDARIES),
        (literals.DateOrder, DATE_ORDERS),
        (literals.Detector, [*DETECTORS, "ols-cusum", "all"]),
        (literals.Method, METHODS),
        (literals.Selection, SELECTIONS),
        (ProcessName, [*REGISTRY, "all"]),
    ],
)
def test_a_literal_type_lists_what_is_accepted(literal, known):
    assert set(typing.get_args(literal)) == set(known)
