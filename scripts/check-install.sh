#!/bin/sh
# Install from a built wheel and from a git URL, and use each in an empty folder.
set -eu

python=${PYTHON:-python3}
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

"$python" -m build --outdir "$scratch/dist" "$checkout" >/dev/null
"$python" -m venv "$scratch/venv"
pip="$scratch/venv/bin/pip --quiet --disable-pip-version-check"

for source in "$scratch"/dist/*.whl "git+file://$checkout"; do
    echo "Installing from $source"
    $pip install --constraint "$checkout/constraints.txt" "$source"
    cd "$(mktemp -d "$scratch/empty.XXXX")"
    "$scratch/venv/bin/fdsic" tune --target-db 50
    "$scratch/venv/bin/fdsic" report runs
    "$scratch/venv/bin/fdsic" init
    "$scratch/venv/bin/fdsic" network --draws 200 >/dev/null
    $pip uninstall --yes fdsic-hw
done
