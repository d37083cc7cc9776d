"""A strict stand-in for CuPy, over the emulator.

It has only the names that the backend may use, and it refuses what CuPy refuses or would
silently get wrong. test_stand_in.py checks those names against CuPy itself.
"""

import os
import tempfile
import threading
import weakref
from collections import Counter
from types import SimpleNamespace

import numpy as np

ARRAY_FUNCTIONS = (
    "abs", "arange", "ascontiguousarray", "concatenate", "cumsum", "isfinite", "isnan", "log",
    "mean", "minimum", "searchsorted", "sign", "sqrt", "where",
)  # fmt: skip
ARRAY_METHODS = ("all", "any", "argmax", "max", "mean", "min", "sum")


class Misuse(AssertionError):
    """On a device this would be an error, or a wrong answer."""


class OutOfMemoryError(MemoryError):
    __module__ = "cupy.cuda.memory"


class CUDARuntimeError(RuntimeError):
    __module__ = "cupy_backends.cuda.api.runtime"


class Machine:
    """The GPUs, and a record of what was asked of them. `cupy` is the module that reaches them."""

    def __init__(self, start_emulator, devices=1, memory=2**28, processors=1):
        self.start_emulator, self.devices, self.memory = start_emulator, devices, memory
        self.processors = processors
        self.used, self.peak, self.launches = Counter(), 0, []
        self.transfers, self.waits, self.refusals = [], 0, 0
        # Called with the size of each allocation. If it returns true, that one fails.
        self.refuses = lambda size: False
        self.thread, self.opened = threading.local(), set()
        # Once this is set, every call that needs a device fails with it.
        self.lasting_error = None
        self.compiled = []
        self.cupy = _module(self)

    @property
    def device(self):
        """Each thread starts on device 0, and any call opens the device that it is on."""
        self.opened.add(device := getattr(self.thread, "device", 0))
        if self.lasting_error:
            raise CUDARuntimeError(self.lasting_error)
        return device

    def select(self, device):
        self.thread.device = device
        return self.device

    def claim(self, size, error=OutOfMemoryError):
        if self.used[self.device] + size > self.memory or self.refuses(size):
            self.refusals += 1
            raise error(f"Out of memory allocating {size:,} bytes")
        self.peak = max(self.peak, self.used[self.device] + size)


class ndarray(np.lib.mixins.NDArrayOperatorsMixin):
    """Array code works on it, but its values reach the host only by `get`, or as one number."""

    def __init__(self, machine, values):
        machine.claim(values.nbytes)
        self._machine, self._values, self._device = machine, values, machine.device
        machine.used[self._device] += values.nbytes
        weakref.finalize(self, machine.used.subtract, {self._device: values.nbytes})

    def __array__(self, *_, **__):
        raise Misuse("implicit conversion to a NumPy array")

    def _here(self):
        if self._device != self._machine.device:
            raise Misuse("the array is on another device")
        return self._values

    def get(self):
        self._machine.transfers.append(self._values.nbytes)
        return self._here().copy()

    shape = property(lambda self: self._values.shape)
    T = property(lambda self: ndarray(self._machine, self._here().T))
    dtype = property(lambda self: self._values.dtype)

    def __array_ufunc__(self, ufunc, method, *inputs, **options):
        return _Ufunc(self._machine, ufunc).by(method)(*inputs, **options)

    def __array_function__(self, function, types, given, options):
        if function in (np.ndim, np.shape):
            return function(self._values)
        return _on_device(self._machine, function)(*given, **options)

    def __getitem__(self, key):
        return ndarray(self._machine, self._here()[key])

    def __bool__(self):
        return bool(self.get())

    def __int__(self):
        return int(self.get())

    def astype(self, dtype):
        return ndarray(self._machine, self._here().astype(dtype))

    def copy(self):
        return ndarray(self._machine, self._here().copy())

    def reshape(self, *shape):
        return ndarray(self._machine, self._here().reshape(shape))

    def fill(self, value):
        self._here().fill(value)

    def sort(self, axis=-1):
        self._machine.claim(3 * self._values.nbytes, MemoryError)
        self._here().sort(axis)


def _method(name):
    def reduce(self, axis=None, keepdims=False):
        return _on_device(self._machine, getattr(np, name))(self, axis=axis, keepdims=keepdims)

    return reduce


for _name in ARRAY_METHODS:
    setattr(ndarray, _name, _method(_name))


def _on_device(machine, function):
    def unwrapped(argument):
        if isinstance(argument, list):
            return list(map(unwrapped, argument))
        if isinstance(argument, np.ndarray):
            raise Misuse("a NumPy array in an operation on the device")
        return argument._here() if isinstance(argument, ndarray) else argument

    return lambda *given, **options: ndarray(
        machine, np.asarray(function(*map(unwrapped, given), **options))
    )


class _Ufunc:
    """CuPy can accumulate sums and products alone."""

    def __init__(self, machine, ufunc):
        self._machine, self._ufunc = machine, ufunc

    def by(self, method):
        if method == "accumulate" and self._ufunc not in (np.add, np.multiply):
            raise NotImplementedError(
                f"`cupy_{self._ufunc.__name__}.accumulate` is not supported yet"
            )
        return _on_device(self._machine, getattr(self._ufunc, method))

    def __call__(self, *given):
        return self.by("__call__")(*given)

    def accumulate(self, *given, **options):
        return self.by("accumulate")(*given, **options)


def _checked(argument, expected):
    if expected.endswith("*"):
        if not isinstance(argument, ndarray):
            raise Misuse(f"a host {type(argument).__name__} where a device array belongs")
        argument = argument._here()
        if not argument.flags.c_contiguous:
            raise Misuse("the array is not contiguous")
    elif not isinstance(argument, np.generic):
        raise Misuse(f"a {type(argument).__name__} where a {expected} scalar belongs")
    if argument.dtype != np.dtype(expected.rstrip("*")):
        raise Misuse(f"{argument.dtype} where the kernel takes {expected}")
    return argument


def _function(machine, emulator, name):
    signature = emulator.signatures[name]

    def launch(grid, block, args, *, shared_mem=0):
        if len(grid) != 1 or type(grid[0]) is not int or not 0 < grid[0] < 2**31:
            raise Misuse(f"the grid {grid} is out of range")
        if len(block) != 1 or not 0 < block[0] <= emulator.block:
            raise Misuse(f"the block {block} is past the launch bounds")
        if shared_mem > 48 * 1024:
            raise Misuse("shared memory is past 48 KB")
        if not isinstance(args, tuple) or len(args) != len(signature):
            raise Misuse(f"{name} takes a tuple of {len(signature)} arguments")
        checked = list(map(_checked, args, signature))
        machine.launches.append((name, machine.device, grid[0]))
        emulator.launch(name, grid[0], block[0], checked)

    return launch


def _write_to_cache():
    folder = os.environ.get("CUPY_CACHE_DIR")
    if folder and os.environ.get("CUPY_CACHE_IN_MEMORY") != "1":
        tempfile.TemporaryFile(dir=folder).close()


def _module(machine):
    class Device:
        def __init__(self, device):
            if not 0 <= device < machine.devices:
                raise CUDARuntimeError("cudaErrorInvalidDevice: invalid device ordinal")
            self._index = device

        def __enter__(self):
            self._before = getattr(machine.thread, "device", 0)
            self.use()

        def __exit__(self, *_):
            machine.select(self._before)

        def use(self):
            machine.select(self._index)

        def synchronize(self):
            with self:
                machine.waits += 1

    class RawModule:
        def __init__(self, *, code, options):
            if not isinstance(options, tuple):
                raise Misuse("options must be a tuple")
            self._code = code

        def get_function(self, name):
            if self._code not in machine.compiled:
                _write_to_cache()
                machine.compiled.append(self._code)
            return _function(machine, machine.start_emulator(self._code), name)

    class MemoryPool:
        def free_bytes(self):
            return 0

        def free_all_blocks(self):
            pass

    def empty(shape, dtype):
        values = np.empty(shape, dtype)
        values.view(np.uint8)[...] = 0x7B
        return ndarray(machine, values)

    def properties(device):
        return {
            "name": b"emulated GPU",
            "multiProcessorCount": machine.processors,
            "major": 0,
            "minor": 0,
            "totalGlobalMem": machine.memory,
        }

    runtime = SimpleNamespace(
        CUDARuntimeError=CUDARuntimeError,
        getDeviceCount=lambda: machine.devices,
        getDeviceProperties=properties,
        memGetInfo=lambda: (machine.memory - machine.used[machine.device], machine.memory),
        driverGetVersion=lambda: 13000,
    )
    return SimpleNamespace(
        __version__="14.2.0",
        ndarray=ndarray,
        empty=empty,
        zeros=lambda shape, dtype: ndarray(machine, np.zeros(shape, dtype)),
        asarray=lambda a: ndarray(machine, np.array(a, order="K")),
        **{name: _on_device(machine, getattr(np, name)) for name in ARRAY_FUNCTIONS},
        maximum=_Ufunc(machine, np.maximum),
        RawModule=RawModule,
        get_default_memory_pool=lambda: MemoryPool(),
        cuda=SimpleNamespace(Device=Device, MemoryPool=MemoryPool, runtime=runtime),
    )
