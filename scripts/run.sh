#!/usr/bin/env bash
# Runs gpu-cusum from this checkout, installing it first if need be.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
source "$root/scripts/environment.sh"
# A function of the user's is compiled, and so is a named statistic. Zig's compiler then serves if
# the machine has no other.
extras=
if [[ " $* " =~ \.py:|\ (critical|study)[\ =] ]]; then
    command -v "${CXX:-c++}" g++ clang++ >/dev/null || extras=compile
fi
# Numba takes a function with Python's own loops or branches.
if [[ " $* " =~ \.py: ]]; then
    for argument; do
        file=${argument#--*=}
        if [[ $file == *.py:* ]] && grep -qsE '\b(for|while|if)\b|\[[^]]*[<>]' "${file%.py:*}.py"; then
            [[ $extras == *numba ]] || extras=${extras:+$extras,}numba
        fi
    done
fi
# An NVIDIA GPU gets the CuPy that its driver runs. CUDA 13 has dropped the cards before Turing.
if [ "${CUDA_VISIBLE_DEVICES-0}" ] && [ "${CUDA_VISIBLE_DEVICES-0}" != -1 ] &&
    card=$(nvidia-smi --query-gpu=driver_version,compute_cap --format=csv,noheader 2>/dev/null); then
    cuda=$(awk -F', ' 'NR == 1 { print ($1 + 0 >= 580 && $2 + 0 >= 7.5) ? 13 : 12 }' <<<"$card")
    # Two builds of CuPy in one environment break each other.
    compgen -G "$root/.venv/lib/*/site-packages/cupy_cuda$((25 - cuda))x-*" >/dev/null ||
        extras=${extras:+$extras,}cuda$cuda
fi
prepare "${extras:+[$extras]}"
exec "$bin/gpu-cusum" "$@"
