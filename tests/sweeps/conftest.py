import os
import subprocess
import sys
import time

import jax
import pytest
from jax.experimental.compilation_cache import compilation_cache

import jda

PATIENCE = 300  # seconds; only a hang should reach it


@pytest.fixture(scope="session")
def cache_folder(compilation_cache):
    return jax.config.jax_compilation_cache_dir


@pytest.fixture(scope="module", autouse=True)
def shared_compilation(cache_folder):
    """Let this process and its children compile each program once between them."""
    before = jax.config.jax_compilation_cache_dir
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAX_COMPILATION_CACHE_DIR", cache_folder)
        patch.setenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
        jax.config.update("jax_compilation_cache_dir", cache_folder)
        compilation_cache.reset_cache()
        yield
    jax.config.update("jax_compilation_cache_dir", before)
    compilation_cache.reset_cache()


@pytest.fixture(scope="module")
def reference(shared_compilation, tmp_path_factory):
    """The SNR at each CSNR, from an undisturbed local sweep whose designs share one program."""
    csnr = [round(5 + 0.02 * i, 2) for i in range(6)]
    out = tmp_path_factory.mktemp("reference")
    result = jda.sweep(jda.side_info, out, rho=0.9, csnr=csnr, method="sawtooth", effort="quick")
    assert not result.failures
    return {row["csnr_db"]: row["snr_db"] for row in result.rows}


@pytest.fixture
def start(tmp_path):
    """Start `python -m ...`, and kill whatever is left of it after the test."""
    processes = []

    def run(*arguments, **environment):
        command = [sys.executable, "-m", *map(str, arguments)]
        processes.append(subprocess.Popen(command, cwd=tmp_path, env=os.environ | environment))
        return processes[-1]

    yield run
    for process in processes:
        process.kill()
        process.wait(PATIENCE)


@pytest.fixture
def until():
    """Wait for a condition, and return its value."""

    def wait(condition):
        deadline = time.monotonic() + PATIENCE
        while not (value := condition()):
            assert time.monotonic() < deadline, "the condition never held"
            time.sleep(0.01)
        return value

    return wait


@pytest.fixture
def snapshot():
    """Identify files so that writing one again shows, even with the same content."""

    def take(folder, pattern="[!.]*.*"):
        files = (path for path in folder.rglob(pattern) if path.is_file())
        return {path: (path.stat().st_ino, path.stat().st_mtime_ns) for path in files}

    return take
