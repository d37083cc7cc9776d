"""The stand-in is only of use if it is no more generous than CuPy."""

import inspect
import re
from types import SimpleNamespace

import numpy as np
import pytest

from gpu_cusum._backends.cuda.builds import TAILS
from tests.backends.cuda.stand_in import Machine, Misuse, OutOfMemoryError, ndarray


def parameters(real):
    """Cython keeps a signature in the docstring's first line."""
    try:
        return list(inspect.signature(real).parameters)
    except ValueError:
        return re.findall(r"(\w+)(?:=[^,]*)?[,)]", real.__doc__.partition("\n")[0])


def compare(ours, theirs):
    """Yields every name that was found in both."""
    for name in (name for name in vars(ours) if not name.startswith("_")):
        own, real = getattr(ours, name), getattr(theirs, name)
        if isinstance(own, SimpleNamespace | type):
            yield from compare(own, real)
        if inspect.isfunction(own) or name in ("RawModule", "Device"):
            named = inspect.signature(own).parameters.values()
            wanted = [p.name for p in named if p.name != "self" and "*" not in str(p)]
            assert wanted == [p for p in parameters(real) if p in wanted], name
        yield name


def test_every_name_and_keyword_is_cupys(real_cupy):
    cupy = real_cupy
    found = set(compare(Machine(None).cupy, cupy))
    assert {"get_function", "memGetInfo", "free_all_blocks", "synchronize", "sort"} <= found
    assert parameters(cupy.RawKernel.__call__)[1:4] == ["grid", "block", "args"]
    assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)
    assert cupy.cuda.memory.OutOfMemoryError.__module__ == OutOfMemoryError.__module__
    assert cupy.cuda.runtime.CUDARuntimeError.__module__.startswith("cupy")


def test_refusals(emulate, tmp_path):
    machine = emulate(devices=2)
    cupy = machine.cupy
    (tmp_path / "tails").write_text(TAILS.source)
    sort = cupy.RawModule(path=tmp_path / "tails").get_function("sort_rows")
    cupy.zeros(1, np.uint32)
    assert machine.opened == {0}
    with cupy.cuda.Device(1):
        elsewhere = cupy.zeros(2, np.uint32)
    with cupy.cuda.Device(0):
        keys = cupy.asarray(np.array([[3, 1], [2, 0]], np.uint64))
        held, two = cupy.asarray(np.array([2, 2], np.uint32)), np.int64(2)
        sort((2,), (128,), (keys, held, two))
        assert keys.get().tolist() == [[1, 3], [0, 2]]
        strided = ndarray(machine, np.zeros((2, 2), np.uint64).T)
        for grid, block, arguments, cause in [
            (2, 128, (keys, held, 2), "a int where"),
            (2, 128, (keys, held, np.int32(2)), "int32 where"),
            (2, 128, (keys, keys, two), "uint64 where"),
            (2, 128, (keys, held.get(), two), "a host ndarray"),
            (2, 128, (keys, elsewhere, two), "another device"),
            (2, 128, (strided, held, two), "not contiguous"),
            (2, 128, (keys, held), "3 arguments"),
            (0, 128, (keys, held, two), "grid"),
            (2**31, 128, (keys, held, two), "grid"),
            (2, 256, (keys, held, two), "launch bounds"),
        ]:
            with pytest.raises(Misuse, match=cause):
                sort((grid,), (block,), arguments)
        with pytest.raises(Misuse, match="past its limit"):
            sort((2,), (128,), (keys, held, two), shared_mem=50_000)
        with pytest.raises(Misuse, match="implicit conversion"):
            np.asarray(held)
        with pytest.raises(Misuse, match="a NumPy array in"):
            np.ones(2) + held
        with pytest.raises(Misuse, match="a NumPy array in"):
            held[np.arange(2)]
