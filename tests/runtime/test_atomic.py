import errno
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import jda
from jda.runtime.atomic import deliver

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs signals")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_second_of_two_writers_is_refused(tmp_path):
    writing, go_on = threading.Event(), threading.Event()

    def slowly(path):
        writing.set()
        assert go_on.wait(60)
        path.write_bytes(b"first")

    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(deliver, {tmp_path / "a": b"first", tmp_path / "b": slowly}, False)
        assert writing.wait(60)
        second = pool.submit(deliver, {tmp_path / "a": b"second", tmp_path / "c": b"second"}, False)
        with pytest.raises(TimeoutError):
            second.result(0.3)
        go_on.set()
        first.result()
        with pytest.raises(jda.InputError, match="a exists: give --force"):
            second.result()
    assert contents(tmp_path) == {"a": b"first", "b": b"first"}


def test_old_files_never_stand_beside_new_ones(tmp_path, monkeypatch):
    paths, seen, replace = [tmp_path / name for name in "abc"], [], type(tmp_path).replace
    deliver(dict.fromkeys(paths, b"old"), False)

    def watched(temporary, path):
        replace(temporary, path)
        seen.append({each.read_bytes() for each in paths if each.exists()})

    monkeypatch.setattr(type(tmp_path), "replace", watched)
    deliver(dict(zip(paths, (b"new", None, b"new"), strict=True)), True)
    assert seen == [{b"new"}] * 2 and contents(tmp_path) == {"a": b"new", "c": b"new"}


def test_a_failed_write_names_its_file_and_loses_nothing(tmp_path):
    def full_disk(path):
        path.write_bytes(b"ha")
        raise OSError(errno.ENOSPC, "No space left on device")

    deliver({tmp_path / "a": b"old"}, False)
    with pytest.raises(OSError, match=r"cannot write .*[/\\]b: No space left"):
        deliver({tmp_path / "a": b"new", tmp_path / "b": full_disk}, True)
    assert contents(tmp_path) == {"a": b"old"}


# `jda example`, held up at some point until the test has sent its signal.
HELD_UP = """
import ctypes, gc, os, signal, sys, time
from jda.__main__ import run

def wait(*_):
    print(flush=True)
    time.sleep(60)

def in_native_code(*_):
    lock, libc = ctypes.create_string_buffer(256), ctypes.CDLL(None)
    print(flush=True)
    libc.pthread_mutex_lock(lock), libc.pthread_mutex_lock(lock)

def in_the_collector(*_):
    gc.callbacks.append(wait)
    gc.collect()

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
where = sys.argv.pop(1)
if where == "importing":
    sys.addaudithook(lambda event, facts: event == "import" and facts[0] == "click" and wait())
else:
    os.fsync = globals()[where]
run()
"""


def held_up(where, out):
    command = [sys.executable, "-c", HELD_UP, where, "example", "--force", "--out", out]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    assert process.stdout.readline() == b"\n"
    return process


@posix
@pytest.mark.parametrize("where", ["importing", "in_the_collector", "in_native_code"])
def test_ctrl_c_ends_a_command_anywhere_and_replaces_nothing(tmp_path, where):
    (tmp_path / "log.csv").write_bytes(b"old")
    with held_up(where, tmp_path / "log.csv") as process:
        process.send_signal(signal.SIGINT)
        try:
            assert process.communicate(timeout=30)[1].split() == [b"Aborted!"]
        finally:
            process.kill()
    assert process.returncode == 1 and contents(tmp_path) == {"log.csv": b"old"}


@posix
def test_a_later_writer_clears_away_what_a_killed_one_left(tmp_path):
    with held_up("wait", tmp_path / "log[1].csv") as process:
        process.kill()
    assert any(name.endswith(".tmp") for name in contents(tmp_path))
    deliver({tmp_path / "log[1].csv": b"new"}, False)
    assert contents(tmp_path) == {"log[1].csv": b"new"}
