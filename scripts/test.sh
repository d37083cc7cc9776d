#!/usr/bin/env bash
# Runs the tests, installing what they need first. Arguments go to pytest.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
source "$root/scripts/environment.sh"
cd "$root"
# Two builds of CuPy in one environment break each other, so a CUDA 12 one is left alone.
if compgen -G ".venv/lib/*/site-packages/cupy_cuda12x-*" >/dev/null; then
    prepare "[dev]"
else
    prepare "[dev,nvrtc]"
fi
# The tests run side by side, so BLAS's own threads would only get in the way.
OPENBLAS_NUM_THREADS=1 exec "$bin/python" -m pytest -q --numprocesses auto --maxprocesses 8 \
    --dist worksteal "$@"
