"""Dask workers that are small or paused, and the ports that they open."""

import contextlib
import logging
import re
from pathlib import Path

import psutil
import pytest

import jda
from benchmarks import sweep_scaling
from jda.sweeps import cluster
from tests.networks import feedback

distributed = pytest.importorskip("distributed")


@contextlib.contextmanager
def one_worker(memory_limit):
    """Yield a client and its worker, which lives in this process and does not watch its memory."""
    import dask

    shares = ("target", "spill", "pause", "terminate")
    with (
        dask.config.set({f"distributed.worker.memory.{share}": False for share in shares}),
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            processes=False,
            protocol="tcp",
            memory_limit=memory_limit,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
        ) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        yield client, local.workers[0]


def sweep(out, client, csnr=5):
    options = {"method": "linear", "effort": "quick", "progress": False}
    return jda.sweep(jda.side_info, out, rho=0.9, csnr=csnr, client=client, **options)


def test_workers_too_small_for_any_design_get_none(tmp_path):
    with one_worker("300MiB") as (client, worker):
        with pytest.raises(jda.InputError, match="0.293 GB.*--memory-limit"):
            sweep(tmp_path, client)
        assert worker.state.executed_count == 0


def test_a_worker_refuses_a_design_past_its_limit(tmp_path):
    with one_worker("700MiB") as (client, _):
        (failure,) = sweep(tmp_path, client, csnr=40).failures
    assert "0.547 GB (80% of the Dask worker's --memory-limit)" in failure.cause


def test_a_sweep_says_when_every_worker_is_paused(tmp_path, monkeypatch, until):
    with one_worker("2GiB") as (client, worker):

        def become(status):
            worker.loop.add_callback(setattr, worker, "status", status)

        def resume(notice):
            notices.append(notice)
            become(distributed.Status.running)

        notices = []
        become(distributed.Status.paused)
        until(lambda: not client.cluster.scheduler.running)
        monkeypatch.setattr(logging.getLogger(cluster.__name__), "warning", resume)
        assert len(sweep(tmp_path, client).rows) == 1
    (notice,) = notices
    assert "paused" in notice and "--memory-limit" in notice


def test_the_documented_commands_keep_every_port_on_loopback():
    page = (Path(__file__).parents[2] / "docs" / "sweeps.md").read_text(encoding="utf-8")
    commands = re.findall(r"^ +dask (?:scheduler|worker) .*", page, re.M)
    assert len(commands) == 2
    for command in commands:
        assert "--host 127.0.0.1 " in command and "--dashboard-address 127.0.0.1:0" in command


def test_the_benchmark_listens_on_loopback_alone():
    with contextlib.ExitStack() as stack:
        sweep_scaling._one_worker(stack)
        processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
        # psutil 6 renamed this call.
        connections = getattr(psutil.Process, "net_connections", None) or psutil.Process.connections
        sockets = [each for process in processes for each in connections(process)]
    assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}


def test_a_worker_needs_no_file_to_design_a_described_network(tmp_path):
    with one_worker("4GB") as (client, _):
        vary = {"senders.s1.power": [1, 3]}
        result = jda.sweep(feedback(), tmp_path, vary=vary, method="linear", client=client)
    found = [10 ** (row["snr_db.r0"] / 10) for row in result.rows]
    assert found == pytest.approx([(1 + 4) * (1 + 1), (1 + 4) * (1 + 3)], rel=1e-4)
