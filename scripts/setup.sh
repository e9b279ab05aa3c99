#!/bin/sh
# `setup.sh venv` makes .venv; `setup.sh qt` installs the system libraries that Qt needs and lacks;
# `setup.sh sound` installs PortAudio, and the sound server that the recording tests play into;
# `setup.sh targets` installs the programs that the tests load exports into.
set -eu

install() {
    if ! command -v apt-get >/dev/null; then
        echo "Please install your system's equivalents of these Debian packages: $*" >&2
        return 1
    fi
    as_root=
    [ "$(id -u)" -eq 0 ] || as_root=sudo
    echo "Installing system packages: $*"
    $as_root apt-get update -qq &&
        $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >/dev/null ||
        { echo "That failed. As root, run: apt-get install $*" >&2; return 1; }
}

case "$1" in
venv)
    wanted=$(cat .python-version)
    is_new_enough="import sys; sys.exit(sys.version_info < tuple(map(int, '$wanted'.split('.'))))"
    if .venv/bin/python -m pip --version >/dev/null 2>&1 && .venv/bin/python -c "$is_new_enough"; then exit 0; fi
    python=${PYTHON:-$(command -v "python$wanted" || echo python3)}
    "$python" -c "$is_new_enough" 2>/dev/null ||
        { echo "calibapp needs Python $wanted. Install it, or name it, as in: make run PYTHON=/opt/bin/python" >&2; exit 1; }
    "$python" -c 'import ensurepip' 2>/dev/null || install "python$wanted-venv" ca-certificates
    "$python" -m venv --clear .venv
    ;;
qt)
    missing=$(.venv/bin/python -m calibapp.gui.launch)
    # shellcheck disable=SC2086
    [ -z "$missing" ] || install $missing
    ;;
sound)
    command -v pulseaudio >/dev/null && command -v pacat >/dev/null && .venv/bin/python -c 'import sounddevice' 2>/dev/null ||
        install libportaudio2 libasound2-plugins pulseaudio pulseaudio-utils
    ;;
targets)
    missing=
    for program in sox ffmpeg brutefir octave; do
        command -v $program >/dev/null || missing="$missing $program"
    done
    # shellcheck disable=SC2086
    [ -z "$missing" ] || install $missing
    ;;
portaudio)
    .venv/bin/python -c 'import sounddevice' 2>/dev/null || install libportaudio2
    ;;
esac
