"""Runs a traced function on given errors, with no backend around it."""

import ctypes

import numpy as np

from gpu_cusum._backends.native import chosen_instruction_set, compiled_function, interpreter
from gpu_cusum._tracing.tracing import trace

LANES = {"portable": 4, "avx2": 8, "avx512": 16}
GUARD = 8


def aligned(rows, lanes):
    room = np.full((rows + 2 * GUARD + 16) * lanes, np.float32(-77))
    first = -room.ctypes.data % 64 // 4
    return room[first : first + (rows + 2 * GUARD) * lanes].reshape(-1, lanes)


def compiled_values(function, errors, *, is_double, instruction_set=None):
    """The compiled function and the interpreter must give the same bits."""
    name = instruction_set or chosen_instruction_set()
    program = trace(function, errors.shape[1], (*errors.shape, 1)[2], is_double=is_double)
    compiled, interpreted = (
        values_by(entry, program, errors, LANES[name])
        for entry in (compiled_function(program, name), interpreter(name, is_double=is_double))
    )
    np.testing.assert_array_equal(interpreted, compiled)
    return compiled


def values_by(entry, program, errors, lanes):
    """It checks that nothing is written outside the scratch, the values and the registers."""
    run = ctypes.CFUNCTYPE(ctypes.c_uint32, *[ctypes.c_void_p] * 5, ctypes.c_int, ctypes.c_void_p)
    flat, found = errors.reshape(len(errors), -1), []
    for part in np.split(flat, len(flat) // lanes):
        sizes = flat.shape[1], program.height, max(program.shape, default=1), len(program.code)
        columns = [aligned(rows, lanes) for rows in sizes]
        columns[0][GUARD:-GUARD] = part.T
        *arrays, registers = (own[GUARD:].ctypes.data for own in columns)
        all_drawn = np.array([2**31 - 1, 0, program.code.ctypes.data, registers], np.uint64)
        tables = program.ints.ctypes.data, program.reals.ctypes.data
        run(entry)(*tables, *arrays, 0, all_drawn.ctypes.data)
        assert all((own[:GUARD] == -77).all() and (own[-GUARD:] == -77).all() for own in columns)
        found.append(columns[2][GUARD:-GUARD].T.copy())
    return np.vstack(found).reshape(len(errors), *program.shape)


def errors_of(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal((32, *shape), np.float32)


def assert_compiles(function, errors, *, is_double=True, tolerance=2e-7, **options):
    with np.errstate(all="ignore"):
        expected = np.asarray(function(errors.astype(float), np), float).astype(np.float32)
    found = compiled_values(function, errors, is_double=is_double, **options)
    np.testing.assert_allclose(
        found, expected, rtol=tolerance, atol=tolerance if tolerance > 1e-6 else 1e-9
    )


def together(*functions):
    """One function with all their values in a row, so that one build serves."""

    def joined(errors, xp):
        found = [function(errors.copy(), xp) for function in functions]
        return xp.concatenate([own.reshape(len(errors), -1) for own in found], axis=1)

    return joined
