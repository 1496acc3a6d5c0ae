"""A bounded store of bytes in the user's cache folder. Whatever goes wrong in it is a miss."""

import os
import tempfile
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

from platformdirs import user_cache_path

VARIABLE, OFF = "ADJOINT_CCD_CACHE", ("off", "0", "false", "no")
LIMIT = 500 * 2**20  # bytes
SUFFIX = ".xla"


def read(key: str) -> bytes | None:
    """Only what this user wrote, whole and under this key: an entry holds code that will run."""
    with suppress(OSError):
        if not (folder := _folder()):
            return None
        with open(path := folder / f"{key}{SUFFIX}", "rb") as file:
            status = os.fstat(file.fileno())
            if os.name == "posix" and (status.st_uid != os.geteuid() or status.st_mode & 0o022):
                return None
            seal, content = file.read(32), file.read()
        if seal == _seal(key, content):
            with suppress(OSError):
                os.utime(path)
            return content
    return None


def write(key: str, content: bytes) -> None:
    """An entry gets its name in one step. What a killed writer leaves ages like any other."""
    with suppress(OSError):
        if not (folder := _folder()):
            return
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        handle, name = tempfile.mkstemp(SUFFIX, dir=folder)
        try:
            with open(handle, "wb") as file:
                file.write(_seal(key, content) + content)
            os.replace(name, folder / f"{key}{SUFFIX}")
        finally:
            Path(name).unlink(missing_ok=True)
        _trim(folder)


def _folder() -> Path | None:
    given = os.environ.get(VARIABLE, "")
    if given.strip().lower() in OFF:
        return None
    return Path(os.path.expanduser(given) or user_cache_path("adjoint-ccd")) / "programs"


def _seal(key: str, content: bytes) -> bytes:
    return sha256(key.encode() + content).digest()


def _trim(folder: Path) -> None:
    """Keep the entries that were used last."""
    entries, room = [], LIMIT
    for path in folder.glob(f"*{SUFFIX}"):
        with suppress(FileNotFoundError):  # another process trims too
            entries.append((path.stat(), path))
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime_ns):
        if (room := room - status.st_size) < 0:
            path.unlink(missing_ok=True)
