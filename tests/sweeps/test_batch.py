import csv
import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest

from calibapp.solvers.paper_problem import generate
from calibapp.sweeps.parallel import WorkerDied, run_all
from tests import processes

COUNT = 30


def save_unit(path, seed, snr=30, dead=()):
    problem = generate(seed, atoms=40, rho=0.15, signals=10, snr=snr)
    problem.measurements[list(dead)] = 0
    np.savez(path, measurements=problem.measurements, matrix=problem.matrix)


@pytest.fixture
def units(tmp_path):
    (folder := tmp_path / "units").mkdir()
    for number in range(COUNT):
        save_unit(folder / f"unit{number}.npz", number)
    return folder


def tables(folder):
    return {path.name: path.read_bytes() for path in Path(folder).glob("*.csv")}


def finished(folder):
    journal = Path(folder, "batch.journal")
    return journal.read_text().count("]\n") + 1 if journal.exists() else 0


def test_bad_files_stop_nothing_and_the_summary_says_which(cli, tmp_path):
    (folder := tmp_path / "units").mkdir()
    save_unit(folder / "good.npz", 0)
    save_unit(folder / "faulty.npz", 1, dead=[4])
    save_unit(folder / "noisy.npz", 2, snr=-30)
    (folder / "cut.npz").write_bytes((folder / "good.npz").read_bytes()[:500])
    ran = cli("batch", folder, "-o", "out", "--jobs", 1)
    rows = {
        row["name"]: (row["verdict"], row["flagged"])
        for row in csv.DictReader(Path("out/summary.csv").read_text().splitlines())
    }
    assert (ran.code, "cut.npz" in ran.err) == (2, True)
    assert rows == {
        "cut": ("error", ""),
        "faulty": ("apply", "5 (dead)"),
        "good": ("apply", ""),
        "noisy": ("unreliable", ""),
    }
    assert set(tables("out")) == {"faulty.csv", "good.csv", "summary.csv"}

    save_unit(folder / "cut.npz", 3)
    save_unit(folder / "good.npz", 0, snr=-30)
    ran = cli("batch", folder, "-o", "out", "--jobs", 1, "--json")
    assert (ran.code, json.loads(ran.out)["run"]) == (3, 2)
    assert set(tables("out")) == {"faulty.csv", "cut.csv", "summary.csv"}


def test_a_manifest_gives_each_array_its_own_options(cli, units):
    (units / "list.csv").write_text("name,files,reference\n../a,unit0.npz,2\nb,unit1.npz,\n")
    assert cli("batch", units / "list.csv", "-o", "out", "--jobs", 1).code == 0
    assert cli("calibrate", units / "unit0.npz", "--reference", 2, "-o", "alone.csv").code == 0
    assert tables("out")["_a.csv"] == Path("alone.csv").read_bytes()


def test_a_killed_batch_resumes_without_redoing_or_losing_work(cli, units):
    running = processes.start(*processes.CALIBAPP, "batch", units, "-o", "out", "--jobs", 2)
    processes.wait_until(lambda: finished("out") >= 3)
    running.kill()
    running.wait()
    done = finished("out")
    assert json.loads(cli("batch", units, "-o", "out", "--jobs", 1, "--json").out)["run"] == COUNT - done > 0
    assert cli("batch", units, "-o", "whole", "--jobs", 1).code == 0
    assert tables("out") == tables("whole")


def test_a_piece_that_kills_its_process_stops_no_other():
    pieces = {"before": "1 + 1", "fatal": "__import__('os')._exit(1)", "after": "2 + 2"}
    outcomes = dict(run_all(eval, pieces, 2, None))
    assert isinstance(outcomes.pop("fatal"), WorkerDied)
    assert outcomes == {"before": 2, "after": 4}


def test_a_cluster_that_loses_a_worker_gives_the_local_results(cli, units, tmp_path):
    from distributed import Client

    dask, note = (sys.executable, "-m", "dask"), tmp_path / "scheduler.json"
    quiet = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", note)
    cluster = [processes.start(*dask, "scheduler", "--port", 0, *quiet)]
    try:
        cluster += [processes.start(*dask, "worker", "--nthreads", 1, "--no-nanny", *quiet) for _ in range(2)]
        with Client(scheduler_file=str(note), set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            address, worker_of = client.scheduler.address, {pid: name for name, pid in client.run(os.getpid).items()}
            cluster.append(processes.start(*processes.CALIBAPP, "batch", units, "-o", "far", "--scheduler", address))
            processes.wait_until(lambda: finished("far") >= 2 and client.processing()[worker_of[cluster[1].pid]])
            cluster[1].kill()
            assert finished("far") < COUNT
        assert cluster[-1].wait(200) == 0
        study = ("study", "--x", "L=2,6", "--y", "rho=0.1", "--set", "N=20", "--trials", 2)
        assert cli(*study, "--scheduler", address, "-o", "far/study.csv").code == 0
    finally:
        for process in cluster:
            process.kill()
            process.wait()
    assert cli("batch", units, "-o", "near", "--jobs", 1).code == 0
    assert cli(*study, "--jobs", 1, "-o", "near/study.csv").code == 0
    assert len(tables("far")) == COUNT + 2
    assert tables("far") == tables("near")
