import os
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from adjoint_ccd.runtime import disk


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.binary(min_size=1), st.data())
def test_an_entry_is_read_whole_or_not_at_all(folder, content, data):
    disk.write("key", content)
    assert disk.read("key") == content
    stored = (path := folder / "key.xla").read_bytes()
    at = data.draw(st.integers(0, len(stored) - 1))
    for damaged in (stored[:at], stored[:at] + bytes([stored[at] ^ 1]) + stored[at + 1 :]):
        path.write_bytes(damaged)
        assert disk.read("key") is None


def test_entries_are_private_and_only_such_are_trusted(folder, monkeypatch):
    disk.write("key", b"code")
    assert [path.stat().st_mode & 0o777 for path in (folder, *folder.iterdir())] == [0o700, 0o600]
    (folder / "key.xla").rename(folder / "other.xla")
    assert disk.read("other") is None
    (path := folder / "other.xla").rename(path := folder / "key.xla")
    path.chmod(0o620)
    assert disk.read("key") is None
    path.chmod(0o600)
    assert disk.read("key") == b"code"
    monkeypatch.setattr(os, "geteuid", lambda: path.stat().st_uid + 1)
    assert disk.read("key") is None


def test_what_was_used_last_stays_within_the_limit(folder, monkeypatch):
    monkeypatch.setattr(disk, "LIMIT", 3500)
    for age, key in enumerate(["used", "left by a kill", "unused"]):
        disk.write(key, bytes(1000))
        os.utime(folder / f"{key}.xla", (age, age))
    (folder / "notes.txt").write_bytes(bytes(5000))
    assert disk.read("used")
    disk.write("new", bytes(1000))
    assert sorted(path.stem for path in folder.iterdir()) == ["new", "notes", "unused", "used"]


def test_readers_never_meet_half_of_what_others_write(folder):
    contents = [bytes([i]) * 100_000 for i in range(4)]

    def use(content):
        disk.write("key", content)
        return disk.read("key")

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(use, contents * 20)) <= set(contents)
    assert [path.name for path in folder.iterdir()] == ["key.xla"]


@pytest.mark.parametrize("setting", ["off", "0", "file/folder"])
def test_a_cache_that_is_off_or_cannot_be_written_is_no_error(tmp_path, monkeypatch, setting):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("ADJOINT_CCD_CACHE", setting)
    disk.write("key", b"code")
    assert disk.read("key") is None
    assert [path.name for path in tmp_path.iterdir()] == ["file"]
    monkeypatch.delenv("ADJOINT_CCD_CACHE")
    disk.write("key", b"code")
    assert len(list(tmp_path.glob("**/adjoint-ccd/programs/key.xla"))) == 1
