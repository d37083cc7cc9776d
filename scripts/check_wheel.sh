#!/usr/bin/env bash
# Builds the sdist, and the wheel from it, and tries the wheel in a fresh environment elsewhere.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

quietly() { "$@" >log 2>&1 || { cat log; exit 1; }; }
"${PYTHON:-python3}" -m venv fresh
quietly fresh/bin/pip install --no-compile build
quietly fresh/bin/python -m build --outdir dist "$root"
quietly fresh/bin/pip install --no-compile dist/*.whl
fresh/bin/gpu-cusum bounds 20 -n 10 --backend native -o bands.json
fresh/bin/gpu-cusum test example:nile --time year -o nile.json --plot nile.png
fresh/bin/gpu-cusum breaks example:nile --time year -o breaks.json
fresh/bin/gpu-cusum monitor example:nile --time year --history 25 -o monitor.json
fresh/bin/gpu-cusum power 20 -n 1 -o power.json
fresh/bin/gpu-cusum doctor --format json -o doctor.json
fresh/bin/python - <<'PYTHON'
import json
from pathlib import Path

import gpu_cusum
from gpu_cusum._backends.cuda.builds import TAILS
from gpu_cusum._backends.kernels.sources import kernel_folder

package = Path(gpu_cusum.__file__).resolve().parent
assert Path.cwd().resolve() in package.parents, "the checkout was imported, not the wheel"
assert (package / "py.typed").exists()
assert kernel_folder().parent == package and "KERNEL search" in TAILS.source
assert json.loads(Path("doctor.json").read_text())["settings"]["backend"] == "native"
assert len(gpu_cusum.load("bands.json").bands) == 6
assert gpu_cusum.load("nile.json").break_estimate == 1898
assert gpu_cusum.load("breaks.json").breaks[0].last_before == 1898
assert gpu_cusum.load("monitor.json").break_estimate == 1898
print("The wheel works.")
PYTHON
