"""Sweeps across real processes: killed, doubled, on several devices and on a Dask cluster."""

import csv
import json
import signal

import pytest

import jda

PATIENCE = 300
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


def command(out, csnr):
    values = ",".join(map(str, csnr))
    options = f"--rho 0.9 --csnr {values} --method sawtooth --effort quick"
    return "jda", "sweep", "side-info", *options.split(), "--out", out


def assert_complete(out, reference):
    with (out / "results.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [float(row["csnr_db"]) for row in rows] == list(reference)
    assert [float(row["snr_db"]) for row in rows] == pytest.approx([*reference.values()], abs=0.01)
    assert sorted(out.glob("designs/*/*")) == sorted(out / row["path"] for row in rows)
    for row in rows:
        assert jda.load(out / row["path"]).snr_db == float(row["snr_db"])


def test_killed_sweep_resumes(tmp_path, reference, start, until, snapshot):
    out = tmp_path / "out"
    process = start(*command(out, reference))
    until(lambda: len([*out.glob("designs/*/design.npz")]) >= 2 or process.poll() is not None)
    process.kill()
    assert process.wait(PATIENCE) == -signal.SIGKILL
    finished = snapshot(out, "design.npz")
    assert 2 <= len(finished) < len(reference)
    for path in finished:
        jda.load(path)
    next(iter(finished)).with_name(".design.npz.0a1b2c3d.tmp").write_bytes(b"PK")

    assert start(*command(out, reference)).wait(PATIENCE) == 0
    assert finished.items() <= snapshot(out, "design.npz").items()
    assert_complete(out, reference)


def test_two_sweeps_share_a_folder(tmp_path, reference, start):
    out, csnr = tmp_path / "out", list(reference)
    processes = [start(*command(out, part)) for part in (csnr[:4], csnr[2:])]
    assert [process.wait(PATIENCE) for process in processes] == [0, 0]
    assert_complete(out, reference)


def test_several_devices(tmp_path, reference, start):
    out = tmp_path / "out"
    process = start(*command(out, reference), JAX_PLATFORMS="cpu", JAX_NUM_CPU_DEVICES="2")
    assert process.wait(PATIENCE) == 0
    assert_complete(out, reference)
    assert len({jda.load(path).report["sweep"]["device"] for path in out.glob("designs/*")}) == 2


def test_cluster_survives_a_lost_worker_and_reports_a_lost_scheduler(
    tmp_path, reference, start, until
):
    distributed = pytest.importorskip("distributed")
    out, contact = tmp_path / "out", tmp_path / "scheduler.json"

    def published():
        try:
            return json.loads(contact.read_text())["address"]
        except (OSError, ValueError):
            return None

    scheduler = start("dask", "scheduler", *LOOPBACK, "--port", 0, "--scheduler-file", contact)
    address = until(published)
    options = (*LOOPBACK, "--nthreads", 1, "--no-nanny", "--local-directory", tmp_path)
    workers = {name: start("dask", "worker", address, *options, "--name", name) for name in "ab"}
    request = {"rho": 0.9, "csnr": list(reference), "method": "sawtooth", "effort": "quick"}
    killed = []

    def kill_a_busy_worker(stage, done, total):
        if done and not killed:
            busy = next(worker for worker, keys in client.processing().items() if keys)
            killed.append(workers[client.scheduler_info()["workers"][busy]["name"]])
            killed[0].kill()

    with distributed.Client(address, timeout=PATIENCE, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=PATIENCE)
        result = jda.sweep(
            jda.side_info, out, client=client, progress=kill_a_busy_worker, **request
        )
    assert killed[0].wait(PATIENCE) == -signal.SIGKILL
    assert not result.failures
    assert_complete(out, reference)

    def kill_the_scheduler(stage, done, total):
        if done:
            scheduler.kill()

    out = tmp_path / "cut short"
    with pytest.raises(jda.DesignError, match="run the sweep again"):
        jda.sweep(jda.side_info, out, client=address, progress=kill_the_scheduler, **request)
    assert [*out.glob("designs/*/design.npz")] and not [*out.glob("designs/*/failure.txt")]
