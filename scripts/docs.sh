#!/usr/bin/env bash
# Builds the reference site in build/site. A broken link, or a public name with no entry, fails it.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
source "$root/scripts/environment.sh"
[ "$(cat "$root/.venv/installed" 2>/dev/null)" = "$(stamp)" ] && [ -x "$root/.venv/bin/sphinx-build" ] ||
    prepare "[docs]"
"$root/.venv/bin/sphinx-build" --quiet --fail-on-warning --fresh-env "$root/docs" "$root/build/site"
echo "The site is in build/site/index.html."
