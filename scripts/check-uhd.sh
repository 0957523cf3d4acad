#!/usr/bin/env bash
# Show that fdsic installs and runs beside Debian's python3-uhd, on the NumPy that it was built for.
# Needs python3-uhd and python3-venv. No USRP is opened or searched for.
set -euo pipefail

root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
unset PYTHONPATH

/usr/bin/python3 -m venv --system-site-packages venv
venv/bin/pip install --quiet --no-compile "$root" 'numpy==1.24.*' pytest hypothesis

venv/bin/python - <<'PYTHON'
import numpy

from fdsic_drivers.radios.usrp import import_library

print("NumPy", numpy.__version__, "beside", import_library().__file__)
assert numpy.__version__.startswith("1.24."), "pip replaced Debian's NumPy"
PYTHON

venv/bin/fdsic tune --target-db 50

# These run `fdsic tune` on the double too. A copy of them cannot import the work tree's packages.
cp -r "$root/tests" .
venv/bin/python -m pytest -q --import-mode=importlib tests/drivers/radios/test_usrp.py
