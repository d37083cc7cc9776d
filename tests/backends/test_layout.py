"""Python packs what the kernels read: the same fields in the same order, and the same numbers."""

import dataclasses
import re

import pytest

from gpu_cusum._backends import layout, stream
from gpu_cusum._backends.sources import kernel_folder
from gpu_cusum._models.boundaries import SCREEN_BLOCK
from gpu_cusum._models.errors import Sampler
from gpu_cusum._models.intervals import MIN_BALANCED, OPEN, Rule
from gpu_cusum._models.processes import ProcessCode
from gpu_cusum._models.processes.base import Needs
from gpu_cusum._models.tails import GRID_KNOTS

FILES = sorted(path for path in kernel_folder().rglob("*") if path.suffix in (".h", ".cu"))
SOURCE = re.sub(r"//.*", "", "\n".join(path.read_text(encoding="utf-8") for path in FILES))
RECORDS = {
    "Plan" if name == "Header" else name: record
    for name, record in vars(layout).items()
    if dataclasses.is_dataclass(record) or hasattr(record, "_fields")
}


def members(struct):
    """Its data, which come before any method."""
    (body,) = re.findall(rf"struct {struct} {{([^{{}}(]*;)", SOURCE)
    return re.findall(r"(\w+(?:\[\d+\])?)\s*[,;]", body)


def enumerators(enum):
    (body,) = re.findall(rf"enum {enum} {{([^}}]*)}}", SOURCE)
    numbers, value = {}, -1
    for name, given in re.findall(r"(\w+)(?: = (-?\d+))?", body):
        numbers[name] = value = int(given) if given else value + 1
    return numbers


@pytest.mark.parametrize("struct", RECORDS)
def test_records(struct):
    assert members(struct) == list(RECORDS[struct].__annotations__)


def test_a_bracket():
    assert members("Bracket") == ["count[2]", "crossings[2]", "complete"]
    assert layout.BRACKET_INTS == 2 + 2 + 1


@pytest.mark.parametrize(
    ("enum", "prefix"),
    [
        (Sampler, ""),
        (Rule, ""),
        (layout.Feature, ""),
        (Needs, "NEEDS_"),
    ],
)
def test_enumerations(enum, prefix):
    numbers = {prefix + name: int(value) for name, value in enum.__members__.items()}
    assert enumerators(enum.__name__) == numbers


def test_the_codes_of_the_processes():
    by_hand = enumerators("ProcessCode")
    assert by_hand == {code.name: code for code in list(ProcessCode)[: len(by_hand)]}
    assert max(ProcessCode) < 32


CONSTANTS = {
    name: value
    for module in (layout, stream)
    for name, value in vars(module).items()
    if name.isupper() and (module is layout or name.startswith("PHILOX")) and name != "BRACKET_INTS"
} | {
    "SCREEN_BLOCK": SCREEN_BLOCK,
    "GRID_KNOTS": GRID_KNOTS,
    "MIN_BALANCED": MIN_BALANCED,
    "OPEN": OPEN,
}


@pytest.mark.parametrize("name", CONSTANTS)
def test_constants(name):
    (value,) = re.findall(rf"constexpr [^;]*\b{name} = ([-\w.]+?)[uf]?[,;]", SOURCE)
    assert eval(value) == CONSTANTS[name]
