#!/bin/sh
# Installs the lowest version that pyproject.toml allows of each dependency, and runs the smoke test on them.
set -eu
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
.venv/bin/python -m venv "$scratch/env"
"$scratch/env/bin/python" - >"$scratch/lowest.txt" <<'PYTHON'
import tomllib
with open("pyproject.toml", "rb") as stream:
    for wanted in tomllib.load(stream)["project"]["dependencies"]:
        print(wanted.split(",")[0].replace(">=", "=="))
PYTHON
"$scratch/env/bin/pip" install --quiet --no-compile --constraint "$scratch/lowest.txt" .
cp scripts/smoke.py "$scratch"
cd "$scratch"
QT_QPA_PLATFORM=offscreen env/bin/python smoke.py
