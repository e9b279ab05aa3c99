import sys

import pytest

from calibapp.gui import launch
from tests import processes


@pytest.mark.skipif(not sys.platform.startswith("linux"), reason="other systems' Qt brings its own libraries")
@pytest.mark.parametrize(
    ("setting", "missing", "packages"),
    [
        (("DISPLAY", ":7"), ("libEGL.so.1", "libxcb-icccm.so.4"), "libegl1 libxcb-icccm4"),
        (("QT_QPA_PLATFORM", "xcb"), ("libxcb-icccm.so.4",), "libxcb-icccm4"),
    ],
)
def test_missing_system_libraries_are_named_with_the_cure(cli, monkeypatch, setting, missing, packages):
    monkeypatch.delenv("QT_QPA_PLATFORM")
    monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)
    monkeypatch.setenv(*setting)
    monkeypatch.setattr(launch, "_loads", lambda library: library not in missing)
    assert cli().refused(f"apt-get install {packages}\n")


def test_the_command_line_loads_no_qt(tmp_path):
    script = (
        "import sys; sys.modules['PySide6'] = sys.modules['pyqtgraph'] = None\n"
        "from calibapp.cli.main import main\n"
        "sys.exit(main(['plugins']) or main(['demo', 'antennas']))"
    )
    ran = processes.run(sys.executable, "-c", script, cwd=tmp_path, LC_ALL="C", PYTHONUTF8=0, PYTHONCOERCECLOCALE=0)
    assert ran.returncode == 0, ran.stderr
    assert "Problems" not in ran.stdout
    assert (tmp_path / "calibapp-demo-antennas.csv").exists()


def test_the_launcher_is_installed_and_removed_and_spares_other_files(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "share"))
    monkeypatch.setattr(sys, "executable", "/opt/my $tools/python")
    for _ in range(2):
        assert cli("launcher").code == 0
    entry = tmp_path / "share" / "applications" / "calibapp.desktop"
    assert 'Exec="/opt/my \\\\$tools/python" -P -m calibapp %F' in entry.read_text()
    assert 'pattern="*.calib"' in (tmp_path / "share" / "mime" / "packages" / "calibapp.xml").read_text()
    entry.write_text("mine")
    assert cli("launcher").refused("calibapp.desktop")
    assert cli("launcher", "--remove").out.count("Removed") == 2
    assert entry.read_text() == "mine"
