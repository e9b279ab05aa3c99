#!/bin/sh
# Installs calibapp without extras into a clean environment outside the checkout, and runs every sample.
# With no argument it installs a wheel built here; or give a pip address, such as git+file://$PWD.
set -eu
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
.venv/bin/python -m venv "$scratch/env"
if [ $# -eq 0 ]; then
    "$scratch/env/bin/pip" wheel --quiet --no-deps --wheel-dir "$scratch" .
    set -- "$scratch"/calibapp-*.whl
fi
cp scripts/smoke.py "$scratch"
cd "$scratch"
env/bin/pip install --quiet --no-compile "$1"
unset DISPLAY WAYLAND_DISPLAY PYTHONPATH
export LC_ALL=C PYTHONUTF8=0 PYTHONCOERCECLOCALE=0
if env/bin/calibapp plugins | grep -A9 '^Problems'; then exit 1; fi
for sample in microphones antennas isar network matrix; do
    env/bin/calibapp demo "$sample" | grep '^Verdict: apply'
    test -s "calibapp-demo-$sample.csv"
done
QT_QPA_PLATFORM=offscreen env/bin/python -c 'import calibapp.gui.application'
# Unlike the tests' environment, this one has the latest NumPy.
QT_QPA_PLATFORM=offscreen env/bin/python smoke.py
test -x env/bin/calibapp-gui
XDG_DATA_HOME="$scratch/share" env/bin/calibapp launcher
env/bin/python -c 'from importlib.resources import files; assert (files("calibapp_manual") / "images/review.png").is_file()'
