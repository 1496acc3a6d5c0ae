"""Whether an output of the pipeline is current, judged by content and never by dates.

An output's fingerprint is a hash of all that it was made from. That has two parts:

- The recipe is known before the job starts: its script or command, its settings and its inputs.
- The sources are known once it has run: the modules that it imported and the data that it opened.

The run notes the recipe as a job starts (`begin`), and the job adds its sources as it ends
(`finish`). So an output that a killed job left behind has no fingerprint.
"""

import hashlib
import json
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from urllib.parse import quote

from adjoint_ccd.pipeline.provenance import NOTES, PACKAGE, sha256

IN_PACKAGE = "adjoint_ccd:"  # begins the name of a source in the package, wherever that lies
FINGERPRINTS = NOTES / ".fingerprints"


def begin(outputs: Iterable[str], recipe: str) -> None:
    """Note the recipe of a job that is about to write `outputs`."""
    for output in outputs:
        _write(output, {"recipe": recipe})


def finish(outputs: Iterable[str], sources: Iterable[Path], inputs: Iterable[Path] = ()) -> None:
    """Give a fingerprint to each output that `begin` announced.

    Args:
        sources: The files that the job used, beyond those of its recipe, by their full paths.
        inputs: The files of its recipe. If one of these or a source changed while the job ran,
            nobody knows which version it used, so the outputs do not count as current.
    """
    sources = list(sources)
    changes = [file.stat().st_ctime for file in [*sources, *inputs] if file.exists()]
    names = sorted(set(map(_name, sources)))
    for output in outputs:
        if recipe := _read(output).get("recipe"):
            started, now = _note(output).stat().st_mtime, time.time()
            disturbed = any(started < change <= now for change in changes)
            fingerprint = None if disturbed else _fingerprint(recipe, names)
            _write(
                output, {"fingerprint": fingerprint, "sha256": content(output), "sources": names}
            )


def abandon(outputs: Iterable[str]) -> None:
    """Take back `begin`, so that these outputs get no fingerprint."""
    for output in outputs:
        _note(output).unlink(missing_ok=True)


def is_current(output: str, recipe: str) -> bool:
    """Whether the output was made by this recipe, from its sources as they are now."""
    note = _read(output)
    expected = _fingerprint(recipe, note.get("sources", []))
    return Path(output).exists() and note.get("fingerprint") == expected


def is_edited(output: str) -> bool:
    """Whether the output is no longer what its job wrote."""
    return Path(output).exists() and content_as_made(output) != content(output)


def content_as_made(output: str) -> str | None:
    """The hash of what the job wrote, or of what is there if that was not noted."""
    return _read(output).get("sha256") or content(output)


def sources_of(output: str) -> list[Path]:
    return [_path(name) for name in _read(output).get("sources", [])]


def content(path: str | Path) -> str | None:
    """The hash of a file or of a folder's files. None if there is no such thing."""
    path = Path(path)
    if path.is_dir():
        return hash_of({entry.name: content(entry) for entry in sorted(path.iterdir())})
    return sha256(path) if path.is_file() else None


def hash_of(value: Any) -> str:
    return hashlib.sha256(json.dumps(_plain(value)).encode()).hexdigest()


def _plain(value: Any) -> Any:
    """What JSON can hold, and the same in every process. A rule's settings may be any objects."""
    if isinstance(value, dict):
        return {repr(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    return _plain(value.tolist()) if hasattr(value, "tolist") else repr(value)


def _fingerprint(recipe: str, sources: list[str]) -> str:
    return hash_of([recipe, {name: content(_path(name)) for name in sources}])


def _name(source: Path) -> str:
    """A name that follows a folder that is moved, and a link that is pointed elsewhere."""
    if (real := source.parent.resolve() / source.name).is_relative_to(PACKAGE):
        return IN_PACKAGE + real.relative_to(PACKAGE).as_posix()
    inside = source.is_relative_to(Path.cwd())
    return (source.relative_to(Path.cwd()) if inside else source).as_posix()


def _path(name: str) -> Path:
    return PACKAGE / name.removeprefix(IN_PACKAGE) if name.startswith(IN_PACKAGE) else Path(name)


def _note(output: str) -> Path:
    """Any path gets a place inside the folder of notes, also one that is absolute or goes up."""
    parts = (quote(part, safe="").replace("..", "%2E%2E") for part in Path(f"{output}.json").parts)
    return FINGERPRINTS.joinpath(*parts)


def _read(output: str) -> dict[str, Any]:
    try:
        note = json.loads(_note(output).read_bytes())
    except (OSError, ValueError):
        return {}
    return note if isinstance(note, dict) else {}


def _write(output: str, note: dict[str, Any]) -> None:
    _note(output).parent.mkdir(parents=True, exist_ok=True)
    _note(output).write_text(json.dumps(note, indent=1), encoding="utf-8")
