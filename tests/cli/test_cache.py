import os
import subprocess
import sys
import zlib
from pathlib import Path

import jax
import pytest

from jda.cli import cache

posix = pytest.mark.skipif(os.name != "posix", reason="needs file modes")
COMPILE = """
import jax
from jda.cli.cache import use_compilation_cache
use_compilation_cache()
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
jax.jit(jax.numpy.sin)(1.0)
"""


def entry(folder, number, content=b"program"):
    path = folder / f"jit_f-{number:064x}-cache"
    path.write_bytes(zlib.compress(content, 0))
    return path


@pytest.fixture
def used(monkeypatch):
    """Start as a command does, and return the folder that JAX is given."""

    def start(folder):
        given = {}
        with monkeypatch.context() as patch:
            patch.setenv("JDA_CACHE_DIR", str(folder))
            patch.setattr(type(jax.config), "values", {"jax_compilation_cache_dir": None})
            patch.setattr(jax.config, "update", given.__setitem__)
            patch.setattr("jda.runtime.programs.store", None)
            cache.use_compilation_cache()
        return given.get("jax_compilation_cache_dir")

    return start


def test_an_entry_cut_short_is_made_again(tmp_path, monkeypatch):
    monkeypatch.setenv("JDA_CACHE_DIR", str(tmp_path))
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
    subprocess.run([sys.executable, "-c", COMPILE], check=True)
    (path,) = tmp_path.glob("*/jit_sin-*")
    cache.repair(path.parent)
    half = path.stat().st_size // 2
    os.truncate(path, half)
    again = subprocess.run([sys.executable, "-c", COMPILE], check=True, capture_output=True)
    assert b"cache" not in again.stderr
    assert path.stat().st_size > half


def test_the_longest_unused_entries_go_and_other_files_stay(tmp_path, monkeypatch):
    paths = [entry(tmp_path, i, bytes(1000)) for i in range(4)]
    for path, last_used in zip(paths, (40, 10, 30, 20), strict=True):
        os.utime(path, (last_used, 1))
    (tmp_path / "my-cache").write_bytes(bytes(9000))
    monkeypatch.setattr(cache, "MOST_BYTES", 2500)
    cache.keep_trimmed(tmp_path)
    assert sorted(tmp_path.iterdir()) == [paths[0], paths[2], tmp_path / "my-cache"]


@posix
def test_the_folder_is_private_and_what_others_could_write_is_dropped(tmp_path, used):
    folder = tmp_path / "new" / "cache"
    private = folder / cache.PRIVATE
    assert used(folder) == str(private) and folder.stat().st_mode & 0o777 == 0o700
    planted = entry(private, 0)
    folder.chmod(0o777)
    private.chmod(0o755)  # others could reach an entry that their group may write
    assert cache.claim(folder) == private and not planted.exists()
    assert folder.stat().st_mode & 0o777 == private.stat().st_mode & 0o777 == 0o700


@posix
def test_entries_are_private_in_a_folder_that_others_can_enter(tmp_path, used):
    (tmp_path / "notes.txt").touch()
    tmp_path.chmod(0o755)
    old, before = entry(tmp_path, 0), os.umask(0o002)
    try:
        private = Path(used(tmp_path))
    finally:
        os.umask(before)
    assert private.parent == tmp_path and private.stat().st_mode & 0o777 == 0o700
    assert tmp_path.stat().st_mode & 0o777 == 0o755 and not old.exists()
    private.rename(tmp_path / "elsewhere")
    private.symlink_to(tmp_path / "elsewhere")
    assert used(tmp_path) is None


def test_the_temporary_files_of_killed_commands_go(tmp_path):
    old, new = (tmp_path / f".scan-{0:064x}-program.{k:08x}.tmp" for k in range(2))
    old.touch(), new.touch()
    os.utime(old, (1, 1))
    cache.repair(tmp_path)
    assert new.exists() and not old.exists()


@posix
def test_a_shared_folder_with_other_uses_is_left_alone(tmp_path, used, capsys):
    (tmp_path / "notes.txt").touch()
    tmp_path.chmod(0o777)
    assert used(tmp_path) is None
    assert "others could change them" in capsys.readouterr().err
    assert tmp_path.stat().st_mode & 0o777 == 0o777
    assert used("") is None and not capsys.readouterr().err
