"""A strict stand-in for CuPy, over the emulator.

It refuses what CuPy refuses or would silently get wrong, and any mixing with NumPy's arrays.
test_stand_in.py checks its names against CuPy itself, and twin.py repeats its operations there.
"""

import threading
import time
import weakref
from collections import Counter
from operator import attrgetter, getitem, setitem
from pathlib import Path
from types import SimpleNamespace

import numpy as np

ARRAY_METHODS = (
    "all", "any", "argmax", "argmin", "argsort", "astype", "copy", "cumsum", "max", "mean", "min",
    "ravel", "reshape", "sum", "take", "transpose", "view",
)  # fmt: skip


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
        self.compiled, self.shared_bytes = [], 99 * 1024
        # These are told of each copy to the host, and of each operation on arrays.
        self.on_transfer = self.on_operation = lambda *_: None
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

    def __init__(self, machine, values, base=None):
        self._machine, self._values, self._device, self._base = (
            machine,
            values,
            machine.device,
            base,
        )
        if base is None:
            machine.claim(values.nbytes)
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
        self._machine.on_transfer(self._values)
        return self._here().copy()

    shape, dtype, ndim, size, nbytes = (
        property(attrgetter(f"_values.{name}"))
        for name in ("shape", "dtype", "ndim", "size", "nbytes")
    )
    T = property(lambda self: self.transpose())

    @property
    def data(self):
        def memset_async(value, size):
            self._here().reshape(-1).view(np.uint8)[:size] = value

        return SimpleNamespace(memset_async=memset_async)

    def __array_ufunc__(self, ufunc, method, *inputs, **options):
        return _Ufunc(self._machine, ufunc).by(method)(*inputs, **options)

    def __array_function__(self, function, types, given, options):
        if function in (np.ndim, np.shape):
            return function(self._values)
        return _on_device(self._machine, function)(*given, **options)

    def __getitem__(self, key):
        return _on_device(self._machine, getitem)(self, key)

    def __setitem__(self, key, value):
        _on_device(self._machine, setitem)(self, key, value)

    def __len__(self):
        return len(self._values)

    def __iter__(self):
        return (self[i] for i in range(len(self)))

    def __bool__(self):
        return bool(self.get())

    def __int__(self):
        return int(self.get())

    def sort(self, axis=-1):
        self._machine.claim(3 * self._values.nbytes, MemoryError)
        _method("sort")(self, axis)


def _method(name):
    def method(self, *given, **options):
        call = _on_device(self._machine, getattr(np.ndarray, name), f"ndarray.{name}")
        return call(self, *given, **options)

    return method


for _name in ARRAY_METHODS:
    setattr(ndarray, _name, _method(_name))


def _on_device(machine, function, name=None):
    """`name` is the way to the function from CuPy's namespace, if NumPy did not hand it on."""

    def call(*given, **options):
        inputs = []

        def unwrapped(argument):
            if isinstance(argument, list | tuple):
                return type(argument)(map(unwrapped, argument))
            if isinstance(argument, np.ndarray):
                raise Misuse("a NumPy array in an operation on the device")
            if isinstance(argument, ndarray):
                inputs.append(argument)
                return argument._here()
            return argument

        def wrapped(values):
            if isinstance(values, tuple | list):
                return type(values)(map(wrapped, values))
            if values is None:
                return None
            # CuPy gives an array with no axes where NumPy gives a scalar.
            values = np.asarray(values)
            base = next((own for own in inputs if np.may_share_memory(own._values, values)), None)
            return ndarray(machine, values, base)

        given, options = unwrapped(given), {key: unwrapped(own) for key, own in options.items()}
        with np.errstate(all="ignore"):
            result = function(*given, **options)
        machine.on_operation(name or function, given, options, result)
        result = wrapped(result)
        # The two functions above refer to themselves, and would keep these until a collection.
        inputs.clear()
        return result

    return call


class _Ufunc:
    """CuPy can accumulate sums and products alone."""

    def __init__(self, machine, ufunc):
        self._machine, self._ufunc = machine, ufunc

    def by(self, method):
        name = self._ufunc.__name__
        if method == "accumulate" and self._ufunc not in (np.add, np.multiply):
            raise NotImplementedError(f"`cupy_{name}.accumulate` is not supported yet")
        return _on_device(self._machine, getattr(self._ufunc, method), f"{name}.{method}")

    def __call__(self, *given, **options):
        return self.by("__call__")(*given, **options)

    def __getattr__(self, method):
        return self.by(method)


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


class _Kernel:
    shared_size_bytes = 16 * 1024

    def __init__(self, machine, emulator, name):
        self._machine, self._emulator, self._name = machine, emulator, name
        self._signature = emulator.signatures[name]
        self.max_dynamic_shared_size_bytes = 48 * 1024 - self.shared_size_bytes

    def __call__(self, grid, block, args, *, shared_mem=0):
        machine, name = self._machine, self._name
        if len(grid) != 1 or type(grid[0]) is not int or not 0 < grid[0] < 2**31:
            raise Misuse(f"the grid {grid} is out of range")
        if len(block) != 1 or not 0 < block[0] <= self._emulator.block:
            raise Misuse(f"the block {block} is past the launch bounds")
        if (
            not shared_mem
            <= self.max_dynamic_shared_size_bytes
            <= machine.shared_bytes - self.shared_size_bytes
        ):
            raise Misuse("shared memory is past its limit")
        if not isinstance(args, tuple) or len(args) != len(self._signature):
            raise Misuse(f"{name} takes a tuple of {len(self._signature)} arguments")
        checked = list(map(_checked, args, self._signature))
        machine.launches.append((name, machine.device, grid[0]))
        self._emulator.launch(name, grid[0], block[0], checked, shared_mem)


class _Namespace(SimpleNamespace):
    def __getattr__(self, name):
        """Any other name is NumPy's."""
        found = getattr(np, name)
        if isinstance(found, np.ufunc):
            return _Ufunc(self._machine, found)
        is_function = callable(found) and not isinstance(found, type)
        return _on_device(self._machine, found, name) if is_function else found


def _module(machine):
    class Device:
        compute_capability = "emulated"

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

    def compile_using_nvrtc(source, options):
        if not isinstance(options, tuple):
            raise Misuse("options must be a tuple")
        return source.encode(), None

    class RawModule:
        def __init__(self, *, path):
            self._code = Path(path).read_text().rstrip("\0")
            machine.compiled.append(self._code)

        def get_function(self, name):
            return _Kernel(machine, machine.start_emulator(self._code), name)

    class Event:
        def record(self):
            self._at = time.perf_counter()

        def synchronize(self):
            machine.waits += 1

    class MemoryPool:
        def free_bytes(self):
            return 0

        def total_bytes(self):
            return machine.peak

        def free_all_blocks(self):
            pass

    def empty(shape, dtype):
        values = np.empty(shape, dtype)
        # Large arrays are only mapped until a kernel writes to them.
        values.reshape(-1).view(np.uint8)[: 2**26] = 0x7B
        return ndarray(machine, values)

    def properties(device):
        return {
            "name": b"emulated GPU",
            "multiProcessorCount": machine.processors,
            "sharedMemPerBlockOptin": machine.shared_bytes,
            "major": 0,
            "minor": 0,
            "totalGlobalMem": machine.memory,
        }

    runtime = SimpleNamespace(
        CUDARuntimeError=CUDARuntimeError,
        getDevice=lambda: getattr(machine.thread, "device", 0),
        getDeviceCount=lambda: machine.devices,
        getDeviceProperties=properties,
        memGetInfo=lambda: (machine.memory - machine.used[machine.device], machine.memory),
        driverGetVersion=lambda: 13000,
    )
    return _Namespace(
        _machine=machine,
        __version__="14.2.0",
        ndarray=ndarray,
        empty=empty,
        asarray=lambda a: a if isinstance(a, ndarray) else ndarray(machine, np.array(a, order="K")),
        RawModule=RawModule,
        get_default_memory_pool=lambda: MemoryPool(),
        cuda=SimpleNamespace(
            Device=Device,
            Event=Event,
            get_elapsed_time=lambda start_event, end_event: 1e3 * (end_event._at - start_event._at),
            MemoryPool=MemoryPool,
            runtime=runtime,
            compiler=SimpleNamespace(compile_using_nvrtc=compile_using_nvrtc),
            nvrtc=SimpleNamespace(getVersion=lambda: (13, 0)),
        ),
    )
