#!/usr/bin/env bash
# Prints the folder of a virtual environment that holds python/requirements-test.txt.
set -euo pipefail
cd "$(dirname "$0")/.."
mapfile -t packages < <(grep -v '^#' python/requirements-test.txt)
# Compiling every module of the frameworks would double the time that this takes.
bash scripts/python-tools.sh package --no-compile "${packages[@]}"
