import os
import subprocess
import sys
import time
from pathlib import Path

import chex
import jax
import jax.extend.backend
import numpy as np
import pytest

from jda.cli import cache
from jda.grids.mesh import Mesh
from jda.pytree import pytree
from jda.runtime import programs
from jda.runtime.workers import Workers
from tests.xla import known_flags


def live():
    return len(jax.extend.backend.get_backend().live_executables())


def test_programs_do_not_pile_up(monkeypatch):
    monkeypatch.setattr(programs, "SPARE_PROGRAMS", 2)
    monkeypatch.setattr(programs, "PROGRAMS_PER_DEVICE", 0)
    monkeypatch.setattr(programs, "_slots", type(programs._slots)())
    double, before = programs.program()(lambda x: 2 * x), live()
    for size in range(1, 9):
        np.testing.assert_array_equal(double(np.ones(size)), 2)
    assert live() - before <= 3


def test_a_program_is_traced_once_for_each_shape():
    traces = []

    @programs.program(no_such_option=1)
    def triple(x):
        traces.append(x.shape)
        return 3 * x

    for size in (2, 2, 3, 2):
        chex.assert_trees_all_equal(triple(np.ones(size)), np.full(size, 3))
    assert traces == [(2,), (3,)]


def test_an_edited_class_gives_a_new_program_in_a_new_process(monkeypatch):
    def in_a_new_process(factor):
        @pytree
        class Amplifier:
            gain: float

            def send(self):
                return factor * self.gain

        monkeypatch.setattr(programs, "_slots", type(programs._slots)())
        return programs.program()(lambda link: link.send())(Amplifier(1.0))

    assert jax.config.values["jax_compilation_cache_dir"]
    assert [in_a_new_process(factor) for factor in (2, 3)] == [2, 3]


@pytest.fixture
def command(monkeypatch, tmp_path):
    """Return what calls a function as a new command would, from a package of one file."""
    (tmp_path / "module.py").write_text("factor = 2")
    monkeypatch.setattr(programs, "PACKAGE", tmp_path)

    def call(function, *arguments, began=60):
        monkeypatch.setattr(programs, "store", programs.Store(tmp_path, time.time() + began))
        monkeypatch.setattr(programs, "_slots", type(programs._slots)())
        return programs.program()(function)(*arguments)

    return call


def scaling(factor):
    """Return functions that only their results tell apart, as after an edit."""
    return lambda tree: factor * jax.tree.leaves(tree)[0]


def test_a_stored_program_serves_until_a_file_changes_or_it_is_damaged(command, tmp_path):
    assert [command(scaling(factor), 1.0) for factor in (2, 3)] == [2, 2]
    (tmp_path / "module.py").write_text("factor = 3.0")
    assert command(scaling(3), 1.0) == 3
    for path in tmp_path.glob("*-program"):
        path.write_bytes(path.read_bytes()[:-1])
    assert [command(scaling(factor), 1.0) for factor in (4, 5)] == [4, 4]


def test_a_program_that_jax_has_cached_is_stored_whole(command):
    def logarithm(x):
        return jax.numpy.log(x).cumsum()

    found = []
    for began in (-60, 60, 60):  # only in JAX's cache, then stored, and then loaded
        jax.clear_caches()
        found.append(command(logarithm, np.full(3, np.e), began=began))
    np.testing.assert_allclose(found, [[1, 2, 3]] * 3, rtol=1e-6)


def test_a_program_that_cannot_be_stored_is_left_to_the_cache_of_jax(command, monkeypatch):
    def inverse_of_a_matrix(matrix):
        return jax.numpy.linalg.inv(matrix)

    def refuse(compiled):
        raise NotImplementedError

    monkeypatch.setattr("jax.experimental.serialize_executable.serialize", refuse)
    folder, counts = Path(jax.config.values["jax_compilation_cache_dir"]), []
    for _ in range(3):
        np.testing.assert_allclose(command(inverse_of_a_matrix, 2 * np.eye(2)), np.eye(2) / 2)
        counts.append(len([*folder.glob("jit_inverse_of_a_matrix*")]))
    assert counts[2] == counts[1] > 0


WITHOUT_PRIVATE_PARTS = """
import pathlib, sys, time, jax
sys.modules["jax.experimental.serialize_executable"] = None
del jax._src.compilation_cache.decompress_executable
from jda.cli import cache
from jda.runtime import programs
programs.PACKAGE = folder = pathlib.Path(sys.argv[1])
cache.repair(folder)
programs.store = programs.Store(folder, time.time() + 60)
print(programs.program()(lambda x: 2 * x)(3))
"""


def test_a_jax_without_its_private_parts_costs_only_the_cache(tmp_path):
    (tmp_path / "module.py").touch()
    (entry := tmp_path / f"jit_f-{0:064x}-cache").write_bytes(b"in a later compression")
    assert (
        int(subprocess.check_output([sys.executable, "-c", WITHOUT_PRIVATE_PARTS, tmp_path])) == 6
    )
    assert entry.exists()


def test_the_tests_give_xla_no_flag_that_it_does_not_know():
    old = "--xla_cpu_enable_fast_math=false"
    assert known_flags(["--xla_no_such_flag=1", old]) == old


SOLVES = """
import pathlib, sys, time, jax, numpy
from jda.runtime import programs
programs.PACKAGE = folder = pathlib.Path(sys.argv[1])
programs.store = programs.Store(folder, time.time() + 60)
solve = lambda matrix: float(sys.argv[2]) * jax.numpy.linalg.inv(matrix)[0, 0]
print(programs.program()(solve)(2 * numpy.eye(2)))
"""


def test_a_stored_program_that_calls_lapack_runs_in_a_new_process(tmp_path):
    (tmp_path / "module.py").touch()
    commands = ([sys.executable, "-c", SOLVES, tmp_path, factor] for factor in "26")
    assert [float(subprocess.check_output(command)) for command in commands] == [1, 1]


def test_a_program_is_keyed_on_shapes_static_fields_and_settings(command):
    meshes = [Mesh(np.ones(1), np.ones(1), (count,)) for count in (3, 4, 3)]
    assert [command(scaling(k), mesh) for k, mesh in enumerate(meshes, 1)] == [1, 2, 1]
    assert [command(scaling(k), np.ones(k))[0] for k in (2, 3)] == [2, 3]
    with jax.threefry_partitionable(False):
        assert command(scaling(4), np.ones(2))[0] == 4


def test_no_program_is_stored_of_a_users_class_or_after_an_edit_in_the_run(command, tmp_path):
    @pytree
    class Amplifier:
        gain: float

    assert command(scaling(2), Amplifier(1.0)) == command(scaling(2), 1.0, began=-60) == 2
    assert not list(tmp_path.glob("*-program"))


def test_a_command_that_is_called_from_a_program_stores_no_program():
    cache.begin()
    assert not cache._began


def draw(seed):
    return jax.random.normal(jax.random.key(seed), (4,))


@pytest.mark.parametrize(
    ("setting", "value"), [(jax.threefry_partitionable, False), (jax.default_prng_impl, "rbg")]
)
def test_programs_and_threads_follow_the_settings_of_random_numbers(setting, value):
    compiled, workers = programs.program()(draw), Workers(2)
    before = compiled(0)
    with setting(value):
        np.testing.assert_allclose(compiled(0), draw(0), rtol=1e-5)
        assert not np.allclose(compiled(0), before)
        with jax.enable_x64(), workers.beside(lambda: draw(0)) as result:
            chex.assert_trees_all_equal(draw(0), result(), *workers.map("", draw, [0]))


ON_THE_SECOND_DEVICE = """
import sys, jax, jax.extend.backend, jda
with jax.default_device(jax.devices()[1]):
    jda.sweep(jda.point_to_point, sys.argv[1], csnr=[5, 5.1], method="sawtooth", effort="quick")
programs = jax.extend.backend.get_backend().live_executables()
print(*{device.id for each in programs for device in each.local_devices()})
"""


def test_a_sweep_and_its_designs_run_on_the_default_device_alone(tmp_path):
    environment = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "2"}
    command = [sys.executable, "-c", ON_THE_SECOND_DEVICE, tmp_path / "sweep"]
    assert subprocess.check_output(command, env=environment, text=True).split() == ["1"]
