#!/usr/bin/env bash
set -euo pipefail
tools=$(bash scripts/python-environment.sh)
"$tools/bin/ruff" check --no-cache examples test python
"$tools/bin/ruff" format --no-cache --check python
"$tools/bin/mypy" --config-file python/pyproject.toml --cache-dir="$tools/mypy-cache" examples python/src python/tests/typing_sample.py
