#!/usr/bin/env bash
# Runs the Python package's tests against the built service. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
node scripts/ready.mjs
tools=$(bash scripts/python-environment.sh)
cd python
exec "$tools/bin/python" -m pytest -q -p no:cacheprovider "$@"
