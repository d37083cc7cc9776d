"""The real CuPy over a driver that does nothing, so that the host's side runs with no GPU.

CuPy's compiled modules reach CUDA through two tables of C functions, whose entries are replaced
here before the rest of it is imported. A launch does nothing, and a copy to the host brings the
next of `Driver.answers`, or zeros. The device calls itself an H100.
"""

import ctypes
import itertools
import os
import re
import sys
from collections import Counter, deque

PROPERTIES = {
    "name": b"mock H100",
    "major": 9,
    "minor": 0,
    "multiProcessorCount": 132,
    "warpSize": 32,
    "sharedMemPerBlockOptin": 227 * 1024,
    "totalGlobalMem": 80 * 2**30,
}
_TO_HOST = 2
_C_TYPES = {
    "PyObject *": ctypes.py_object,
    "int": ctypes.c_int,
    "unsigned int": ctypes.c_uint,
    "size_t": ctypes.c_size_t,
    "intptr_t": ctypes.c_ssize_t,
}


class Driver:
    def __init__(self):
        self.answers, self.calls, self._held = deque(), Counter(), []
        self._addresses = itertools.count(2**40, 2**37)

    def _copy(self, target, source, size, kind, *_):
        if kind == _TO_HOST and self.answers:
            answer = self.answers.popleft()
            assert len(answer) == size, "the job has left the course that was recorded"
            ctypes.memmove(target, answer, size)
        elif kind == _TO_HOST:
            ctypes.memset(target, 0, size)

    def _pinned(self, size, *_):
        self._held.append(buffer := ctypes.create_string_buffer(size))
        return ctypes.addressof(buffer)

    def _functions(self):
        nothing = (
            "setDevice deviceSynchronize streamSynchronize free freeHost memset memsetAsync "
            "eventRecord eventDestroy eventSynchronize _ensure_context moduleUnload launchKernel "
            "funcSetAttribute"
        )
        handles = (
            "malloc eventCreateWithFlags moduleLoad moduleLoadData moduleGetFunction ctxGetCurrent"
        )
        zeros = (
            "getDevice ctxGetDevice eventQuery streamIsCapturing funcGetAttribute "
            "pointerGetMemoryType"
        )
        attributes = {75: PROPERTIES["major"], 76: PROPERTIES["minor"]}
        return (
            dict.fromkeys(nothing.split(), lambda *_: None)
            | dict.fromkeys(handles.split(), lambda *_: next(self._addresses))
            | dict.fromkeys(zeros.split(), lambda *_: 0)
            | {
                "getDeviceCount": lambda *_: 1,
                "driverGetVersion": lambda *_: 13000,
                "runtimeGetVersion": lambda *_: 13000,
                "getDeviceProperties": lambda *_: PROPERTIES,
                "deviceGetAttribute": lambda which, *_: attributes.get(which, 1024),
                "memGetInfo": lambda *_: (PROPERTIES["totalGlobalMem"],) * 2,
                "hostAlloc": self._pinned,
                "memcpy": self._copy,
                "memcpyAsync": self._copy,
            }
        )

    def _replace(self, module, name, function):
        def counted(*arguments):
            self.calls[name] += 1
            return function(*arguments)

        python = ctypes.pythonapi
        python.PyCapsule_GetName.restype = ctypes.c_char_p
        capsule = ctypes.py_object(module.__pyx_capi__[name])
        result, listed = python.PyCapsule_GetName(capsule).decode().split("(", 1)
        kinds = re.sub(r" __pyx_skip_dispatch|\)|void", "", listed).split(", ")
        types = (_C_TYPES[kind.strip()] for kind in (result, *kinds) if kind)
        self._held.append(entry := ctypes.PYFUNCTYPE(*types)(counted))
        python.PyCapsule_SetPointer(capsule, entry)
        setattr(module, name, counted)

    def install(self):
        """Returns CuPy. It needs a process of its own, which must end by `leave`."""
        assert "cupy" not in sys.modules, "CuPy has already bound the real driver"
        # CUB and Thrust carry a CUDA runtime of their own.
        os.environ["CUPY_ACCELERATORS"] = ""
        from cupy_backends.cuda.api import driver, runtime

        for name, function in self._functions().items():
            self._replace(runtime if name in runtime.__pyx_capi__ else driver, name, function)
        import cupy
        from cupy.cuda import thrust

        thrust.sort = thrust.argsort = lambda *_: None
        return cupy


def leave():
    """CuPy would go on calling these functions while Python takes them apart."""
    sys.stdout.flush()
    os._exit(0)
