#!/usr/bin/env bash
# Runs gpu-cusum from this checkout, installing it first if need be.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
source "$root/scripts/environment.sh"
# A function of the user's is compiled, and so is a named statistic. Zig's compiler then serves if
# the machine has no other.
extras=
if [[ " $* " =~ \.py:|\ (critical|unit-root|cointegration|bubbles|--common|--family|--weights|--kinks|--at)[\ =] ]]; then
    command -v "${CXX:-c++}" g++ clang++ >/dev/null || extras="[compile]"
fi
prepare "$extras"
exec "$bin/gpu-cusum" "$@"
