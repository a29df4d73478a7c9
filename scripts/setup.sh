#!/usr/bin/env bash
# Installs SuiteSparse and OpenBLAS if they are missing, and makes .venv with spmort and the given extras.
set -euo pipefail
cd "$(dirname "$0")/.."
extras="${1:-}"
python="${PYTHON:-python3}"

install_with_apt() {
    local wanted=(build-essential libsuitesparse-dev libopenblas-dev) missing=() as_root=()
    if ! "$python" -c 'import ensurepip, pathlib, sysconfig
assert pathlib.Path(sysconfig.get_path("include"), "Python.h").exists()' 2>/dev/null; then
        wanted+=(python3-dev python3-venv)
    fi
    for package in "${wanted[@]}"; do
        [[ "$(dpkg-query -W -f '${Status}' "$package" 2>/dev/null)" == *"ok installed" ]] || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    ((EUID == 0)) || as_root=(sudo)
    echo "Installing with ${as_root[*]:+sudo }apt: ${missing[*]}"
    "${as_root[@]}" apt-get update -qq || echo "apt could not refresh its lists; trying those it has." >&2
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "${missing[@]}" >/dev/null
}

install_with_brew() {
    for formula in suite-sparse openblas; do
        if ! brew list "$formula" >/dev/null 2>&1; then
            echo "Installing with Homebrew: $formula"
            brew install "$formula"
        fi
    done
    SUITESPARSE_INCLUDE_DIR="$(brew --prefix suite-sparse)/include/suitesparse"
    SUITESPARSE_LIBRARY_DIR="$(brew --prefix suite-sparse)/lib"
    export SUITESPARSE_INCLUDE_DIR SUITESPARSE_LIBRARY_DIR
}

if command -v apt-get >/dev/null && command -v dpkg-query >/dev/null; then
    install_with_apt
elif command -v brew >/dev/null; then
    install_with_brew
else
    echo "Found neither apt nor Homebrew. If the build fails, install SuiteSparse's headers and OpenBLAS." >&2
fi

if [[ ! -x .venv/bin/pip ]]; then
    if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
        echo "spmort needs Python 3.11 or later. Name one: make PYTHON=python3.11 ..." >&2
        exit 1
    fi
    echo "Making .venv"
    "$python" -m venv .venv
fi
echo "Installing spmort${extras:+[$extras]} into .venv"
.venv/bin/pip install --quiet --disable-pip-version-check --editable ".${extras:+[$extras]}"
