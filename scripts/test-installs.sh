#!/usr/bin/env bash
# Tries spmort in new environments outside the checkout.
# Arguments: any of wheel sdist git kvxopt platforms newest oldest.
# NEWEST names a Python 3.13. The git route takes the last commit; the others take the working tree.
set -euo pipefail
cd "$(dirname "$0")/.."
root="$PWD"
work="$(mktemp -d)"
trap 'chmod -R u+w "$work"; rm -rf "$work"' EXIT
"$root/.venv/bin/python" -m build --outdir "$work/dist" . >/dev/null
wheel="$(echo "$work"/dist/*.whl)"

install() { # An environment's name, its Python, and then pip's arguments.
    "$2" -m venv "$work/$1"
    "$work/$1/bin/pip" install --quiet --disable-pip-version-check "${@:3}"
}

use() { # The demo and the README's example, with the package read-only.
    local as_user=()
    ((EUID != 0)) || as_user=(setpriv --bounding-set -dac_override) # Or root would write there anyway.
    chmod -R a-w "$work/$1"
    mkdir "$work/$1-home"
    cd "$work/$1-home"
    awk '/^```python/ {on = 1; next} /^```/ {on = 0} on' "$root/README.md" >example.py
    export XDG_CACHE_HOME="$PWD/cache"
    "${as_user[@]}" "$work/$1/bin/spmort" demo | tail -n 6
    "${as_user[@]}" "$work/$1/bin/python" example.py >/dev/null
    test -e "$work/$1"/lib/*/site-packages/spmort/py.typed
    test -d cache/numba
}

suite() { # The tests, against the installed package.
    mkdir "$work/$1-tests"
    cp -r tests bench docs README.md pyproject.toml "$work/$1-tests"
    export SPMORT_REFERENCE="${SPMORT_REFERENCE:-$root/../shared}"
    cd "$work/$1-tests"
    "$work/$1/bin/pytest" -q tests
}

for route in ${*:-wheel sdist git kvxopt platforms newest oldest}; do
    echo "== $route"
    case "$route" in
    wheel) install wheel .venv/bin/python --only-binary :all: "$wheel" ;;
    sdist) install sdist .venv/bin/python "$work"/dist/*.tar.gz ;;
    git) install git .venv/bin/python --only-binary :all: --no-binary spmort "git+file://$root" ;;
    kvxopt) # What a Mac gets from Python 3.13 on.
        install kvxopt .venv/bin/python --only-binary :all: "$wheel" kvxopt
        "$work/kvxopt/bin/pip" uninstall --quiet --yes cvxopt
        ;;
    platforms)
        .venv/bin/python scripts/platforms.py "$wheel"
        continue
        ;;
    newest) install newest "${NEWEST:-python3.13}" "${wheel}[test]" ;;
    oldest)
        sed -nE 's/^ +([a-z-]+)(\[.*\])?>=([0-9.]+).*/\1==\3/p' setup.cfg >"$work/floors.txt"
        install oldest .venv/bin/python --constraint "$work/floors.txt" "${wheel}[test]"
        ;;
    *) echo "No route named $route." >&2 && exit 2 ;;
    esac
    case "$route" in
    newest | oldest) (suite "$route") ;;
    *) (use "$route") ;;
    esac
done
