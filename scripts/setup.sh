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
    python=${PYTHON:-python3}
    if .venv/bin/python -m pip --version >/dev/null 2>&1; then exit 0; fi
    "$python" -c 'import ensurepip' 2>/dev/null || install python3 python3-venv ca-certificates
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        { echo "calibapp needs Python 3.11 or newer. Name one, as in: make run PYTHON=python3.12" >&2; exit 1; }
    "$python" -m venv .venv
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
