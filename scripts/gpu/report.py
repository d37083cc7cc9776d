"""Proves a GPU: it checks every kind of kernel against the CPU, and times jobs beside their peers.

It runs from a plain copy of the tree, with no network and nothing of ours installed. Each step has
a process, empty caches and a time limit of its own, and the most valuable come first. The folder
gets report.json, which is written again after each step, and steps.log.
"""

import argparse
import json
import os
import runpy
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
# This leaves ten seconds of the eight minutes for ending.
SECONDS = 470
JOBS = (
    "calibrated",
    "tanizaki",
    "statistic",
    "large",
    "200",
    "2000",
    "t errors",
    "bubbles",
    "test",
)


def steps(backend, quick):
    """Yields each step's name, its limit in seconds, and its command or why it has none."""

    def own(action, subject="", on=backend):
        return [sys.executable, HERE / "steps.py", action, subject, on, *["--quick"] * quick]

    def peer(library):
        return own("peer", library) if find_spec(library) else f"{library} is not installed"

    on_gpu = backend.startswith("cupy")
    yield "machine", 30, own("machine")
    for kind in ("default pair", "compiled", "general"):
        yield f"agreement: {kind}", 60, own("agreement", kind)
    for job in JOBS[:2]:
        yield f"{backend}: {job}", 30, own("job", job)
    yield "generator", 20, own("generator")
    yield f"plain {'cupy' if on_gpu else 'numpy'}", 40, peer("cupy" if on_gpu else "numpy")
    for job in JOBS[2:]:
        yield f"{backend}: {job}", 30, own("job", job)
    for job in JOBS if backend != "native" else ():
        yield f"native: {job}", 30, own("job", job, "native")
    workers = ["-n", str(min(8, os.cpu_count() or 1))] if find_spec("xdist") else []
    tests = [sys.executable, "-m", "pytest", "-q", "-m", "gpu", "-p", "no:cacheprovider", "tests"]
    # With no GPU, it still shows that they can be collected.
    yield "gpu tests", 150, [*tests, *(workers if on_gpu else ["--collect-only"])]
    for library in ("jax", "torch"):
        yield f"plain {library}", 40, peer(library)
    if backend == "cupy":
        yield "cupy-array: calibrated", 50, own("job", "calibrated", "cupy-array")
    cuda = os.pathsep.join([os.environ.get("PATH", ""), "/usr/local/cuda/bin"])
    sanitizer = on_gpu and shutil.which("compute-sanitizer", path=cuda)
    for tool in ("memcheck", "racecheck"):
        words = [sanitizer, "--tool", tool, "--error-exitcode", "1", *own("exercise")]
        yield tool, 60, words if sanitizer else "it needs a GPU and compute-sanitizer"
    if backend == "cupy":
        yield "cupy-array: tanizaki", 60, own("job", "tanizaki", "cupy-array")


def run(command, limit, environment, log):
    """Whatever a step has found before it fails is kept, since it prints each finding at once."""
    with tempfile.TemporaryFile("w+", errors="replace") as output:
        process = subprocess.Popen(
            command, cwd=ROOT, env=environment, stdout=output, stderr=output, start_new_session=True
        )
        try:
            status = "failed" if process.wait(limit) else "ok"
        except subprocess.TimeoutExpired:
            status = "timed out"
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL) if os.name == "posix" else process.kill()
                with suppress(subprocess.TimeoutExpired):
                    process.wait(2)
        output.seek(0)
        text = output.read()
    log.write(f"$ {' '.join(map(str, command))}\n{text}\n")
    log.flush()
    found, lines = {}, text.splitlines()
    for line in (line for line in lines if line.startswith("FOUND ")):
        found |= json.loads(line.removeprefix("FOUND "))
    last = [line for line in lines if line.strip() and not line.startswith("FOUND ")][-1:]
    is_told = status == "failed" or not found
    return {"status": status, **found} | ({"last_line": last[0][:300]} if last and is_told else {})


def build_native(folder, environment):
    """Where there is no library from these very sources, it is built beside the first steps."""
    probe = "from gpu_cusum._backends.native.library import is_built; assert is_built()"
    if subprocess.run(
        [sys.executable, "-c", probe], env=environment, capture_output=True
    ).returncode:
        (native := folder / "gpu_cusum" / "_native").mkdir(parents=True)
        script = runpy.run_path(ROOT / "scripts" / "install" / "native_build.py")
        if reason := script["compile_all"](native):
            (native / "missing.txt").write_text(reason, encoding="utf-8")


def table(steps):
    def shown(step, key):
        return f"{1000 * step[key]:,.1f}" if key in step else ""

    rows = [("step", "status", "cold ms", "warm ms", "host ms", "draws/ns", "")]
    for name, step in steps.items():
        rate = f"{step['draws'] / step['warm'] / 1e9:.3g}" if {"draws", "warm"} <= set(step) else ""
        remark = step.get("last_line") or step.get("remark", "")
        times = (shown(step, key) for key in ("cold", "warm", "host"))
        rows.append((name, step["status"], *times, rate, remark[:70]))
    return "\n".join("{:25}{:10}{:>10}{:>11}{:>9}{:>10}  {}".format(*row).rstrip() for row in rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True, metavar="FOLDER")
    parser.add_argument(
        "--backend", default="cupy", choices=("cupy", "cupy-array", "native", "numpy")
    )
    parser.add_argument("--quick", action="store_true", help="small jobs, whose times mean little")
    given, deadline = parser.parse_args(), time.monotonic() + SECONDS
    given.out.mkdir(parents=True, exist_ok=True)
    report = {"backend": given.backend, "quick": given.quick, "steps": {}}
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as work,
        (given.out / "steps.log").open("w", encoding="utf-8") as log,
        ThreadPoolExecutor(1) as pool,
    ):
        paths = (ROOT, work, ROOT / "scripts" / "benchmarks", os.environ.get("PYTHONPATH"))
        shared = os.environ | {"PYTHONPATH": os.pathsep.join(str(own) for own in paths if own)}
        native = pool.submit(build_native, Path(work), shared)
        for number, (name, limit, command) in enumerate(steps(given.backend, given.quick)):
            # No time is taken while the compiler is busy, and a rehearsal compares with its work.
            if not given.backend.startswith("cupy") or not name.startswith(("machine", "agree")):
                native.result()
            started = time.monotonic()
            if (limit := min(limit, deadline - started)) < 5:
                command = "no time was left"
            if isinstance(command, str):
                step = {"status": "skipped", "remark": command}
            else:
                caches = dict.fromkeys(("GPU_CUSUM_CACHE", "CUPY_CACHE_DIR"), f"{work}/{number}")
                step = run(command, limit, shared | caches | {"CUDA_CACHE_DISABLE": "1"}, log)
            report["steps"][name] = step | {"seconds": round(time.monotonic() - started, 1)}
            (given.out / "report.json").write_text(json.dumps(report, indent=1), encoding="utf-8")
            print(f"{name}: {step['status']}", file=sys.stderr, flush=True)
            if name == "machine" and step["status"] == "failed":
                break
    print(table(report["steps"]))
    return any(step["status"] in ("failed", "timed out") for step in report["steps"].values())


if __name__ == "__main__":
    sys.exit(main())
