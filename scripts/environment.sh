# Sourced by run.sh and test.sh. Makes or refreshes a virtual environment in the checkout.
# It expects $root, and leaves the environment's programs in $bin.

prepare() {
    local extras=$1 venv=$root/.venv stamp
    bin=$venv/bin
    # The native backend is compiled on installing, so a change in its sources installs again.
    stamp=$(cd "$root" && cat pyproject.toml kernels/*.* kernels/cpu/* | cksum)
    [ "$(cat "$venv/installed$extras" 2>/dev/null)" = "$stamp" ] && return
    echo "Installing gpu-cusum$extras into $venv ..." >&2
    [ -x "$bin/pip" ] || "${PYTHON:-python3}" -m venv "$venv" >&2
    "$bin/python" -m pip install --quiet --disable-pip-version-check --no-compile \
        --editable "$root$extras" >&2
    echo "$stamp" | tee "$venv/installed" >"$venv/installed$extras"
}
