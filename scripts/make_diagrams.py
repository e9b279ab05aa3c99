"""Writes the recovery diagrams in docs/images, with `calibapp study`."""

import shutil
import tempfile
from pathlib import Path

from calibapp.cli.main import main

_PLANE = "--x delta=0.2:1.4:7 --y rho=0.1:0.9:5 --trials 5"
STUDIES = {
    "small-phases": f"{_PLANE} --backend a-cal --set L=10 --set max_steps=2000",
    "any-phase": f"{_PLANE} --backend a-cal --backend closed-form --backend sbl --backend amp --no-baselines "
    "--set N=50 --set L=6 --set p_c=1 --set max_steps=700",
    "lifts": "--x sigma=0,0.3,0.6 --y rho=0.05:0.35:4 --trials 5 --backend p-cal-scalable --backend c-cal-scalable "
    "--no-baselines --set N=25 --set L=6 --set p_c=1 --set max_steps=1000",
}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for name, flags in STUDIES.items():
            if code := main(["study", *flags.split(), "-o", str(Path(folder, f"{name}.csv"))]):
                raise SystemExit(code)
            shutil.copy(Path(folder, f"{name}.png"), Path(__file__).resolve().parents[1] / "docs" / "images")
