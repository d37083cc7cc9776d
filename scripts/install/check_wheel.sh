#!/usr/bin/env bash
# Builds the sdist, and the wheel from it with no compiler on the PATH, so that Zig's is fetched.
# The wheel then runs the commands elsewhere, on the lowest versions that it allows.
set -euo pipefail
root=$(cd "$(dirname "$0")/../.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

quietly() { "$@" >log 2>&1 || { cat log; exit 1; }; }
"${PYTHON:-python3}" -m venv fresh
quietly fresh/bin/pip install --no-compile build
quietly env -u CXX PATH="$work/fresh/bin" python -m build --outdir dist "$root"
grep -q ziglang log
fresh/bin/python - "$root/pyproject.toml" >lowest.txt <<'PYTHON'
import sys, tomllib

project = tomllib.load(open(sys.argv[1], "rb"))["project"]
extras = [project["optional-dependencies"][name] for name in ("dask", "excel", "parquet")]
print("\n".join(sum(extras, project["dependencies"])).replace(">=", "=="))
PYTHON
quietly fresh/bin/pip install --no-compile dist/*.whl -r lowest.txt pytest hypothesis statsmodels
cp -r "$root/tests" .
fresh/bin/gpu-cusum --help >help.txt
fresh/bin/gpu-cusum breaks --help >help.txt
fresh/bin/gpu-cusum bounds 10,20 --method exact -o table.json --plot table.png
fresh/bin/gpu-cusum test tests/data/layouts/subtotals.xlsx --y y -o sheet.csv 2>log
fresh/bin/gpu-cusum breaks tests/data/cases/flagged-months.csv --formula "Orders ~ lag(Orders)" \
    --time Month --auto -o auto.json --plot auto.svg 2>log
if fresh/bin/gpu-cusum bounds --no-such-option 2>log || grep -q Traceback log; then exit 1; fi
fresh/bin/gpu-cusum bounds 20 -n 10 --backend native -o bands.json --plot bands.png
fresh/bin/gpu-cusum test example:nile --time year -o nile.json --plot nile.png
fresh/bin/gpu-cusum breaks example:nile --time year -o breaks.json --plot breaks.png
fresh/bin/gpu-cusum monitor example:nile --time year --history 25 -o monitor.json \
    --plot monitor.pdf
fresh/bin/gpu-cusum unit-root example:nile --time year -m 199 -o roots.xlsx --plot roots.eps
fresh/bin/gpu-cusum breaks example:nile --time year --family poisson --at 1898 -o event.tex
fresh/bin/gpu-cusum study example:t_test 20 --grid shift=0,1 -m 999 -o study.tex --plot study.png
fresh/bin/gpu-cusum power 20 -n 1 -o power.json --plot power.png
# With no compiler a function is interpreted, and with the extra it is compiled.
function_on() {
    env -u CXX PATH="$work/fresh/bin" GPU_CUSUM_CACHE="$work/cache" \
        gpu-cusum critical example:kpss 20,40 -m 1e4 --plot kpss.png "$@"
}
quietly env -u CXX PATH="$work/fresh/bin" gpu-cusum bubbles example:nile --time year
if grep -q compiler log; then exit 1; fi
quietly function_on
grep -q '`compile` extra' log
quietly fresh/bin/pip install --no-compile "$(echo dist/*.whl)[compile]"
quietly function_on --compile yes
fresh/bin/gpu-cusum doctor --format json -o doctor.json
fresh/bin/python - <<'PYTHON'
import json
from pathlib import Path

import gpu_cusum
from gpu_cusum._backends.cuda.builds import TAILS
from gpu_cusum._backends.sources import kernel_folder

package = Path(gpu_cusum.__file__).resolve().parent
assert Path.cwd().resolve() in package.parents, "the checkout was imported, not the wheel"
assert (package / "py.typed").exists()
assert kernel_folder().parent == package and "KERNEL search" in TAILS.source
assert json.loads(Path("doctor.json").read_text())["settings"]["backend"] == "native"
assert len(gpu_cusum.load("bands.json").bands) == 6
assert gpu_cusum.load("nile.json").break_estimate == 1898
assert gpu_cusum.load("breaks.json").breaks[0].last_before == 1898
assert gpu_cusum.load("monitor.json").break_estimate == 1898
from distributed import Client

with Client(processes=False, n_workers=1, dashboard_address=None) as client:
    assert gpu_cusum.simulate_bounds(10, replications=1, scheduler=client).bands
gpu_cusum.nile().to_frame().to_parquet("nile.parquet")
assert gpu_cusum.find_breaks("flow", data="nile.parquet", breaks=1).breaks[0].row == 28
PYTHON
# Zig's build must agree with NumPy as GCC's does.
quietly fresh/bin/python -m pytest -q -p no:cacheprovider -W ignore::pytest.PytestUnknownMarkWarning \
    tests/backends/test_agreement.py tests/backends/test_stream.py -k "not emulated and not gpu"
echo "The wheel works: $(tail -n 1 log)"
