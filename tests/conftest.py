import gc
import os
from pathlib import Path

import hypothesis
import jax
import pytest

import jda
from jda.cli.cache import claim
from tests.xla import known_flags

# Most of the tests' time is compilation. These flags halve it, and slow the programs a little.
QUICK_COMPILER = [
    "--xla_backend_optimization_level=1",
    "--xla_cpu_use_fusion_emitters=false",
    "--xla_llvm_disable_expensive_passes=true",
    "--xla_cpu_opt_preset=CPU_OPT_PRESET_FAST_COMPILE",
    "--xla_cpu_parallel_codegen_split_count=1",
]
if "XLA_FLAGS" not in os.environ:  # the workers inherit it
    os.environ["XLA_FLAGS"] = known_flags(QUICK_COMPILER)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # idle threads spin on the other worker's core
# These files start first, so that no worker is left alone with one of them at the end.
SLOWEST = (
    "test_quick_forms",
    "test_methods",
    "test_tutorials",
    "test_processes",
    "test_link_designs",
)

hypothesis.settings.register_profile(
    "jda", derandomize=True, deadline=None, max_examples=6, database=None
)
hypothesis.settings.load_profile("jda")


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.stem not in SLOWEST)


def pytest_collection_finish():
    """Make tracing cheaper: search less for garbage, and note no source line in each program."""
    gc.freeze()
    gc.set_threshold(50_000, 20, 20)
    jax.config.update("jax_traceback_in_locations_limit", 0)


@pytest.fixture(scope="session", autouse=True)
def compilation_cache(tmp_path_factory, worker_id):
    """Give all workers and their subprocesses one compilation cache, apart from the user's.

    JDA_TEST_CACHE_DIR names a folder that keeps it from run to run.
    """
    base = tmp_path_factory.getbasetemp()
    folder = (base if worker_id == "master" else base.parent) / "programs"
    folder = Path(os.environ.get("JDA_TEST_CACHE_DIR", folder))
    os.environ["JDA_CACHE_DIR"] = str(folder)
    jax.config.update("jax_compilation_cache_dir", str(claim(folder)))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


@pytest.fixture(scope="module", autouse=True)
def few_programs():
    """Drop each module's compiled programs, or together they use up the process's memory maps."""
    yield
    jax.clear_caches()


@pytest.fixture
def unoptimized():
    """Compile sooner, to slower code: for tests whose programs hardly run."""
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)


@pytest.fixture(scope="module")
def x64():
    with jax.enable_x64():
        yield


@pytest.fixture(scope="session")
def folded():
    """The README's design."""
    return jda.design(jda.side_info(0.99, csnr=20))


@pytest.fixture(scope="session")
def pair():
    """A quick design for two senders under total power."""
    return jda.design(jda.distributed(0.99, csnr=15), effort="quick")
