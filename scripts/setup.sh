#!/usr/bin/env bash
# Makes .venv with spmort and the given extras, from wheels; and adds scikit-sparse if this machine can build it.
set -euo pipefail
cd "$(dirname "$0")/.."
extras="${1:-}"
python="${PYTHON:-python3}"

install_with_apt() {
    local missing=() as_root=()
    for package in "$@"; do
        [[ "$(dpkg-query -W -f '${Status}' "$package" 2>/dev/null)" == *"ok installed" ]] || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    if ((EUID != 0)); then
        command -v sudo >/dev/null && { [[ -t 0 ]] || sudo -n true 2>/dev/null; } || return 1
        as_root=(sudo)
    fi
    echo "Installing with ${as_root[*]:+sudo }apt: ${missing[*]}"
    "${as_root[@]}" apt-get update -qq || echo "apt could not refresh its lists; trying those it has." >&2
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
        "${missing[@]}" >/dev/null
}

install_with_brew() {
    for formula in suite-sparse openblas; do
        if ! brew list "$formula" >/dev/null 2>&1; then
            echo "Installing with Homebrew: $formula"
            brew install "$formula" || return 1
        fi
    done
    SUITESPARSE_INCLUDE_DIR="$(brew --prefix suite-sparse)/include/suitesparse"
    SUITESPARSE_LIBRARY_DIR="$(brew --prefix suite-sparse)/lib"
    export SUITESPARSE_INCLUDE_DIR SUITESPARSE_LIBRARY_DIR
}

lack="it did not compile: see .venv/scikit-sparse.log"
if command -v apt-get >/dev/null && command -v dpkg-query >/dev/null; then
    wanted=(build-essential libsuitesparse-dev libopenblas-dev)
    if ! "$python" -c 'import ensurepip, pathlib, sysconfig
assert pathlib.Path(sysconfig.get_path("include"), "Python.h").exists()' 2>/dev/null; then
        wanted+=(python3-dev python3-venv)
    fi
    install_with_apt "${wanted[@]}" || lack="apt could not install a compiler and SuiteSparse, which takes root"
    if [[ "$extras" == dev ]] && ! command -v chromium chromium-browser google-chrome >/dev/null; then
        install_with_apt chromium fonts-dejavu-core || echo "Going on without Chromium, in which the pages are tested."
    fi
elif command -v brew >/dev/null; then
    install_with_brew || lack="Homebrew could not install SuiteSparse"
else
    lack="there is neither apt nor Homebrew to install a compiler and SuiteSparse"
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
install=(.venv/bin/pip install --quiet --disable-pip-version-check --no-compile --prefer-binary --editable)
"${install[@]}" ".${extras:+[$extras]}"
if ! "${install[@]}" ".[suitesparse]" >.venv/scikit-sparse.log 2>&1; then
    echo "Going on with cvxopt's wheels, without scikit-sparse: $lack."
fi
# pip compiles on one core. Left uncompiled, every start is slow where Python may not write, as in most containers.
# Some packages ship sources that are not meant to compile.
.venv/bin/python -m compileall -qq -j 0 .venv/lib || true
