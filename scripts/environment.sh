# Sourced by the other scripts here. Makes or refreshes a virtual environment in the checkout.
# It expects $root, and leaves the environment's programs in $bin.

# The native backend is compiled on installing, so a change in its sources installs again.
stamp() {
    (cd "$root" && cat pyproject.toml scripts/install/*.py gpu_cusum/_backends/toolchain.py \
        gpu_cusum/_tracing/instructions.py gpu_cusum/_backends/generated.py \
        gpu_cusum/_models/processes/*.py \
        $(find kernels -type f -not -path '*/cuda/*' | sort)) | cksum
}

prepare() {
    local extras=$1 venv=$root/.venv stamp=$(stamp)
    bin=$venv/bin
    [ "$(cat "$venv/installed$extras" 2>/dev/null)" = "$stamp" ] && return
    echo "Installing gpu-cusum$extras into $venv ..." >&2
    [ -x "$bin/pip" ] || "${PYTHON:-python3}" -m venv "$venv" >&2
    "$bin/python" -m pip install --quiet --disable-pip-version-check --no-compile \
        --editable "$root$extras" >&2
    # Python keeps what it compiles on first use. Where it is told not to, every start would pay.
    # Some packages ship files that are not meant to compile.
    if [ -n "${PYTHONDONTWRITEBYTECODE:-}" ]; then
        "$bin/python" -m compileall -qq -j 0 -x /tests/ "$venv/lib" "$root/gpu_cusum" || true
    fi
    echo "$stamp" | tee "$venv/installed" >"$venv/installed$extras"
}
