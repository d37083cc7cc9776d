"""The steps of report.py, each of which it runs in a process of its own."""

import json
import platform
import sys
import time
import warnings
from collections import Counter
from contextlib import closing
from functools import partial
from unittest import mock

import numpy as np

import gpu_cusum
from gpu_cusum._backends import selfcheck
from gpu_cusum._backends.choose import default_threads, open_backends
from gpu_cusum._backends.cuda import runtime
from gpu_cusum._backends.cuda.builds import DEFAULT_PAIR, SHORT_KERNELS, Build, start_compiling
from gpu_cusum._backends.cuda.device import Device
from gpu_cusum._backends.cuda.paths import upload
from gpu_cusum._backends.layout import BLOCK, Feature
from gpu_cusum._backends.plan import trajectories_plan
from gpu_cusum._backends.protocol import Simulation
from gpu_cusum._backends.stream import draw_errors
from gpu_cusum._engine.runner import LocalExecutor
from gpu_cusum._models.errors import NORMAL
from gpu_cusum._models.model import Model
from gpu_cusum._models.processes import ProcessCode
from gpu_cusum.data.statistics import dickey_fuller

LENGTH, PATHS, REPLICATIONS = 50, 20_000, 2_000
WALK = np.random.default_rng(0).standard_normal(1000).cumsum()


def found(**findings):
    print("FOUND", json.dumps(findings), flush=True)


def machine(_, backend, quick):
    found(python=platform.python_version(), numpy=np.__version__, threads=default_threads())
    found(version=gpu_cusum.__version__, remark=f"{default_threads()} CPU threads")
    if backend.startswith("cupy"):
        cupy, devices = runtime.import_cupy(), runtime.describe_devices()
        found(devices=devices, cupy=cupy.__version__, nvrtc=cupy.cuda.nvrtc.getVersion())
        found(remark=f"{devices[0]['name']}, and {default_threads()} CPU threads")
    open_backends(backend, None, None, None)


def mirrored(errors, xp):
    return (errors * errors[:, ::-1]).sum(axis=1)


def far_from_zero(errors, xp):
    return ((errors + 1e4) ** 2).mean(axis=1) - (errors + 1e4).mean(axis=1) ** 2


def cubes(errors, xp):
    return xp.cumsum(errors**3, axis=1)


def small_jobs(kind):
    """By name: a function from a backend to some numbers, and their Monte-Carlo errors."""

    def bands(length, backend, **options):
        job = {"paths": 3000, "replications": 3, "alpha": 0.1, "backend": backend}
        frame = gpu_cusum.simulate_bounds(length, **job, **options).to_frame()
        return frame["upper"], frame["upper_se"]

    def critical(statistic, length, backend, **options):
        paths = 150_000 if length < 100 else 5000
        table = gpu_cusum.critical_values(
            statistic, length, paths=paths, backend=backend, **options
        )
        return table.value(0.05), table.standard_error(0.05)

    if kind == "compiled":
        return {
            "errors in shared memory": partial(critical, dickey_fuller, 30),
            "errors in a window": partial(critical, dickey_fuller, 1001),
            "errors that are stored": partial(critical, mirrored, 1001),
            "double precision": partial(critical, far_from_zero, 30),
            "not compiled": partial(critical, dickey_fuller, 30, compile=False),
            "bands of a function": partial(bands, 30, process=cubes),
        }
    return {
        f"{method}, {length}": partial(bands, length, method=method)
        for length in ((LENGTH, 100) if kind == "default pair" else ("trend:30",))
        for method in ("calibrated", "tanizaki")
    }


def builds(kind):
    if kind == "general":
        processes = frozenset(ProcessCode) - {ProcessCode.SUPPLIED}
        return [
            Build("paths", own, processes, ~Feature(0)) for own in ("trajectories", *SHORT_KERNELS)
        ]
    return [
        Build(file, kernel, DEFAULT_PAIR, length=length, sampler=sampler)
        for file, length in (("short", LENGTH), ("long", 0)) * (kind == "default pair")
        for kernel in SHORT_KERNELS
        for sampler in selfcheck.STEPWISE_ERRORS
    ]


def agreement(kind, backend, quick):
    """Each check gives its largest difference, as a share of what is allowed."""
    reference = "native" if backend == "numpy" else "numpy"

    def difference(job):
        (values, _), (expected, errors) = job(backend), job(reference)
        # With one seed the paths are the same, so only rounding may move one across a bound.
        allowed = selfcheck.TOLERANCE * (1 + np.abs(expected)) + 0.2 * errors
        same_gaps = np.array_equal(np.isnan(values), np.isnan(expected))
        return float(np.nanmax(np.abs(values - expected) / allowed)) if same_gaps else np.inf

    name = reference if backend == "numpy" else backend
    with closing(open_backends(name, None, None, None)[0]) as checked:
        checks = {name: partial(difference, job) for name, job in small_jobs(kind).items()}
        for build in builds(kind) if backend == "cupy" else ():
            start_compiling(0, build)
            label = f"{build.file} {build.kernel}, {build.sampler.name.lower()}"
            checks[label] = lambda build=build: checked.check(build) / selfcheck.TOLERANCE
        if kind == "general" and backend != "cupy":
            checks["every process"] = lambda: (
                selfcheck.check_against_numpy(checked) / selfcheck.TOLERANCE
            )
        shares = {}
        for name, check in checks.items():
            try:
                shares[name] = check()
            except gpu_cusum.BackendError as error:
                shares[name] = str(error)
            found(checks=shares)
    failed = [name for name, share in shares.items() if isinstance(share, str) or not share <= 1]
    found(remark=f"{len(shares) - len(failed)} of {len(shares)} checks agree")
    if failed:
        sys.exit(f"these do not agree: {'; '.join(failed)}")


def exercise(_, backend, quick):
    """Small jobs through each kind of kernel, for compute-sanitizer."""
    for kind in ("default pair", "compiled", "general"):
        for name, job in small_jobs(kind).items():
            job(backend)
            found(reached=name)


def timed(call, draws, share=1):
    """`cold` has the start and the compiling. `warm` is the best of two seconds of calls."""
    seconds, deadline = [], np.inf
    while len(seconds) < 2 or (time.perf_counter() < deadline and len(seconds) < 30):
        started = time.perf_counter()
        call()
        seconds.append(time.perf_counter() - started)
        deadline = min(deadline, time.perf_counter() + (0 if "--quick" in sys.argv else 2))
        found(**{"warm": min(seconds[1:])} if seconds[1:] else {"cold": seconds[0]})
    found(**{"draws": draws * share} if draws else {}, share=share)
    if share < 1:
        found(remark=f"{share:.2g} of the job")
    return min(seconds[1:])


def _job(name, backend, quick):
    """The call, the draws of the whole job, and the share of those that the call makes."""
    if name in ("bubbles", "test"):
        y, paths = WALK[: 60 if quick else None], {"paths": 199} if quick else {}
        function, y = (
            (gpu_cusum.find_bubbles, y) if name == "bubbles" else (gpu_cusum.break_test, np.diff(y))
        )
        return partial(function, y, backend=backend, **paths), None, 1
    length, paths, options = {
        "calibrated": (LENGTH, PATHS, {}),
        "tanizaki": (LENGTH, PATHS, {"method": "tanizaki"}),
        "statistic": (100, PATHS, {}),
        "large": (LENGTH, 100 * PATHS, {}),
        "200": (200, PATHS, {}),
        "2000": (2000, PATHS, {}),
        "t errors": (LENGTH, PATHS, {"errors": "t:5"}),
    }[name]
    draws = length * paths * REPLICATIONS
    # No call should take more than a few seconds.
    affordable = {"cupy": np.inf, "cupy-array": 2e9, "native": 2e9 * default_threads()}.get(
        backend, 1e8
    )
    count = int(np.clip((2e6 if quick else affordable) / (length * paths), 1, REPLICATIONS))
    paths = min(paths, 10**7 // length if quick else paths)
    job = partial(gpu_cusum.simulate_bounds, length, paths=paths, replications=count, **options)
    if name == "statistic":
        job = partial(gpu_cusum.critical_values, dickey_fuller, length, paths=paths * count)
    return partial(job, backend=backend), draws, length * paths * count / draws


def _kernel_seconds(call):
    """By kernel, between events on the device."""
    cuda, launch, spans = runtime.import_cupy().cuda, Device.launch, []

    def between_events(device, kernel, *arguments, **options):
        spans.append((kernel, start := cuda.Event(), end := cuda.Event()))
        start.record()
        launch(device, kernel, *arguments, **options)
        end.record()

    with mock.patch.object(Device, "launch", between_events):
        call()
    seconds = Counter()
    for kernel, start, end in spans:
        end.synchronize()
        seconds[kernel] += cuda.get_elapsed_time(start, end) / 1000
    return seconds


def _seconds_outside_the_backend(call):
    inside, work = [], LocalExecutor._on_idle_backend

    def clocked(*arguments):
        started = time.perf_counter()
        result = work(*arguments)
        inside.append(time.perf_counter() - started)
        return result

    with mock.patch.object(LocalExecutor, "_on_idle_backend", clocked):
        started = time.perf_counter()
        call()
        return time.perf_counter() - started - sum(inside)


def job(name, backend, quick):
    """The host's share is the time in which no kernel, or no reduction of a backend, is running."""
    call, draws, share = _job(name, backend, quick)
    warm = timed(call, draws, share)
    if backend == "cupy":
        kernels = _kernel_seconds(call)
        found(kernels=kernels, host=max(0, warm - kernels.total()))
    else:
        found(host=max(0, _seconds_outside_the_backend(call)))


def generator(_, backend, quick):
    """At a length of 52, since draws come four at a time."""
    nothing = Simulation(Model(52, None, NORMAL), (), seed=0)
    paths = 10**4 if quick else {"cupy": 4 * 10**8, "native": 4 * 10**7}.get(backend, 10**6)
    if backend == "cupy":
        device = Device(0, None)
        blocks = 32 * device.processors
        sizes = np.int64(paths), np.int32(-(-paths // (blocks * BLOCK)))

        def work():
            plan, sums = (
                upload(device, trajectories_plan(nothing)),
                device.cupy.empty(blocks * BLOCK, np.float32),
            )
            device.launch("generator", blocks, *plan.tables, *sizes, sums, build=Build("generator"))
            # The sum of all the draws is normal, with their number as its variance.
            assert 0 < abs(sums.get().sum(dtype=float)) < 6 * (52 * paths) ** 0.5

        timed(partial(device.run, work), 52 * paths)
    elif backend == "native":
        (kernels,) = open_backends(backend, None, None, None)
        timed(partial(kernels.crossings, nothing, [], range(paths)), 52 * paths)
    else:
        xp = np if backend == "numpy" else runtime.import_cupy()
        timed(lambda: float(draw_errors(nothing, range(paths), xp).sum()), 52 * paths)


def peer(library, backend, quick):
    import baselines

    on_gpu, total = backend.startswith("cupy"), PATHS * REPLICATIONS
    chunk, chunks = (10**5, 1) if quick else (4 * 10**6, 10) if on_gpu else (10**5, 10)
    call = baselines.calibrated_by(library, LENGTH, chunk, chunks, on_gpu)
    timed(call, LENGTH * total, chunk * chunks / total)
    exact = gpu_cusum.simulate_bounds(LENGTH, process="cusum", alpha=0.05, method="exact")
    # The standard error of this quantile is 1.5 over the root of the paths.
    assert abs(call()[1] - exact["cusum"].critical_value) < 4.5 * 1.5 / (chunk * chunks) ** 0.5
    if library in ("numpy", "cupy"):
        xp, count = sys.modules[library], 1 if quick else 20
        for _ in range(2):
            started = time.perf_counter()
            float(baselines.tanizaki_bands(LENGTH, PATHS, count, xp=xp)[0].sum())
        seconds = (time.perf_counter() - started) * REPLICATIONS / count
        found(tanizaki=seconds, remark=f"Tanizaki's method would take {seconds:.1f} s")


ACTIONS = {own.__name__: own for own in (machine, agreement, exercise, job, generator, peer)}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    try:
        ACTIONS[sys.argv[1]](*sys.argv[2:4], "--quick" in sys.argv)
    except gpu_cusum.BackendError as error:
        sys.exit(str(error))
