#!/usr/bin/env bash
# Runs gpu-cusum from this checkout, installing it first if need be.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
source "$root/scripts/environment.sh"
prepare ""
exec "$bin/gpu-cusum" "$@"
