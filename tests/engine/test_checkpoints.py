"""A run that is stopped at any moment resumes, and ends as an unbroken one would."""

import errno
import itertools
import json
import os
import signal
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pytest

from gpu_cusum import CusumWarning, InputError, simulate_bounds
from gpu_cusum._backends.native import NativeBackend
from gpu_cusum._engine import checkpoint
from gpu_cusum._engine.checkpoint import Checkpoint
from tests.engine.test_resources import JOBS
from tests.support import POSIX, text_of

STREAMED = {"paths": 60_000, "replications": 2, "alpha": 0.1, "memory": "200kB"}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.npz"


@pytest.fixture
def paths_made(monkeypatch):
    """Small units of work, and a record of the paths that each call asks for."""
    sizes, call = [], NativeBackend._call

    def counted(self, kernel, simulation, plan, paths, *rest):
        sizes.append(len(paths) * (rest[0] if kernel == "replicate" else 1))
        call(self, kernel, simulation, plan, paths, *rest)

    monkeypatch.setattr(NativeBackend, "_call", counted)
    monkeypatch.setattr(NativeBackend, "_PIECES_PER_UNIT", 1)
    monkeypatch.setattr(NativeBackend, "piece_draws", 30_000)
    return sizes


def header_of(path):
    with np.load(path, allow_pickle=False) as archive:
        return json.loads(archive["header"].tobytes())


@pytest.mark.parametrize(("job", "options"), [*((job, {}) for job in JOBS), ("tanizaki", STREAMED)])
@pytest.mark.slow
def test_interrupted_again_and_again(job, options, path, paths_made, monkeypatch):
    expected, record, calls = text_of(JOBS[job](**options)), Checkpoint.record, itertools.count(1)
    stride = 37 if options else 3

    def interrupted(self, *state):
        if next(calls) % stride == 0:
            raise KeyboardInterrupt
        record(self, *state)

    monkeypatch.setattr(Checkpoint, "record", interrupted)
    for attempt in range(500):
        try:
            result = JOBS[job](checkpoint=path, threads=1 + attempt % 3, **options)
            break
        except KeyboardInterrupt:
            continue
    assert attempt > 0
    assert text_of(result) == expected


@pytest.mark.parametrize("job", ["calibrated", "tanizaki", "power"])
def test_raising_n_extends_a_finished_run(job, path, paths_made):
    expected, whole = text_of(JOBS[job](replications=200)), sum(paths_made)
    JOBS[job](replications=150, checkpoint=path)
    paths_made.clear()
    assert text_of(JOBS[job](replications=200, checkpoint=path)) == expected
    assert sum(paths_made) < whole - 150 * 3001
    with pytest.raises(InputError, match="replications is 200 there and 150 here"):
        JOBS[job](replications=150, checkpoint=path)


def replications_done(path):
    stages = header_of(path)["stages"] if path.exists() else []
    return next((done for name, done, _ in stages if name == "replications"), 0)


@POSIX
@pytest.mark.parametrize(("stop", "status"), [("SIGKILL", -9), ("SIGINT", 130)])
@pytest.mark.slow
def test_a_real_process_is_stopped(path, command, stop, status):
    job = "bounds 10 --method tanizaki --alpha 0.1 -m 5000 --memory 20MB --format json"
    job += f" --checkpoint {path}"
    endless = [sys.executable, "-m", "gpu_cusum", *job.split(), "-n", "1e9"]
    # A background job hands down "ignore Ctrl-C", which a terminal's job would not have.
    listen = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(endless, stderr=subprocess.PIPE, preexec_fn=listen) as process:
        try:
            while not replications_done(path) and process.poll() is None:
                time.sleep(0.05)
            process.send_signal(getattr(signal, stop))
            (notice,) = process.communicate(timeout=60)[1].strip().splitlines()
            assert b"will take about" in notice
            assert process.returncode == status
        finally:
            process.kill()
    # Nobody waits for 1e9 replications, so the file is told that just a few more were wanted.
    header = header_of(path)
    wanted = 100 + replications_done(path)
    rewrite(path, header | {"job": header["job"] | {"replications": wanted}})
    resumed = command(f"{job} -n {wanted}")
    path.unlink()
    assert resumed == command(f"{job} -n {wanted}")


def rewrite(path, header):
    with np.load(path) as archive:
        arrays = dict(archive) | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}
    np.savez(path, **arrays)


def test_a_full_disk_leaves_the_last_good_checkpoint(path, monkeypatch):
    expected, writes, fsync = text_of(JOBS["tanizaki"]()), itertools.count(), os.fsync

    def filling(descriptor):
        if next(writes) >= 4:
            raise OSError(errno.ENOSPC, "No space left on device")
        fsync(descriptor)

    record = Checkpoint.record
    monkeypatch.setattr(Checkpoint, "record", lambda self, *s: (record(self, *s), self.save()))
    monkeypatch.setattr(os, "fsync", filling)
    with pytest.warns(CusumWarning, match=r"run\.npz can no longer be written .No space left"):
        assert text_of(JOBS["tanizaki"](checkpoint=path)) == expected
    assert header_of(path)["stages"]
    assert list(path.parent.iterdir()) == [path]
    monkeypatch.undo()
    assert text_of(JOBS["tanizaki"](checkpoint=path)) == expected


def flip(content, place):
    return content[:place] + bytes([content[place] ^ 0x10]) + content[place + 1 :]


def refused(path, cause, **options):
    before = path.read_bytes()
    with pytest.raises(InputError, match=rf"run\.npz.*{cause}.*left untouched"):
        JOBS["calibrated"](checkpoint=path, **options)
    assert path.read_bytes() == before


def test_other_jobs_and_newer_formats_are_refused(path):
    JOBS["calibrated"](checkpoint=path)
    refused(path, "seed is 0 there and 1 here", seed=1)
    refused(path, "paths is 3001", paths=4000)
    refused(path, "backend is native", backend="numpy")
    rewrite(path, header_of(path) | {"format_version": checkpoint.FORMAT_VERSION + 1})
    refused(path, "newer format")


@pytest.mark.slow
def test_damage_is_refused_or_harmless(path):
    expected = text_of(simulate_bounds(5, replications=1, checkpoint=path))
    whole = path.read_bytes()
    for content in (b"", b"year,flow\n", whole[:-30], whole[: len(whole) // 2], flip(whole, 300)):
        path.write_bytes(content)
        refused(path, "damaged")
    outcomes = set()
    for place in range(0, len(whole), 17):
        path.write_bytes(flip(whole, place))
        try:
            outcomes.add(text_of(simulate_bounds(5, replications=1, checkpoint=path)))
        except InputError:
            outcomes.add("refused")
    assert outcomes == {"refused", expected}
