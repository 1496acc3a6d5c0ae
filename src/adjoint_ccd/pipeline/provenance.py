"""What a run records about itself.

Results outlive the software that made them. So each job notes its own beside what it writes, and
the record of the run is put together from those notes, never from what is installed by then.
"""

import hashlib
import json
import platform
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from adjoint_ccd.pipeline.source import git_state

PACKAGE = Path(__file__).resolve().parents[1]
CHECKOUT = PACKAGE.parents[1]  # if the package is not installed from a wheel
WORKFLOW = PACKAGE / "bundle" if (PACKAGE / "bundle").is_dir() else CHECKOUT
RESULTS = Path("results")
NOTES = RESULTS / ".provenance"

Environment = dict[str, Any]
UNKNOWN: Environment = dict.fromkeys(["commit", "modified", "python", "platform"]) | {
    "packages": {}
}


def environment(results: Iterable[str] | None = None) -> Environment:
    """The commit and the versions that made all of `results`: by default, of every noted CSV.

    What they do not share is null or left out, and `environments` then tells who made what.
    """
    if results is None:
        results = [path.as_posix() for path in RESULTS.rglob("*.csv") if _note(path).exists()]
    # Plain strings: Snakemake's own hold their rule, which cannot be pickled for a script.
    makers = {path: _makers(path) for path in sorted(map(str, results))}
    distinct = _distinct(makers.values()) or [_installed()]
    if len(distinct) == 1 and distinct != [UNKNOWN]:
        return distinct[0]
    packages = _shared([maker["packages"] for maker in distinct])
    listed = [
        maker | {"results": [path for path in makers if maker in makers[path]]}
        for maker in distinct
    ]
    return UNKNOWN | _shared(distinct) | {"packages": packages, "environments": listed}


def notes_on(results: Iterable[str]) -> list[str | None]:
    """A hash of each result's note, which changes if other software makes the result again."""
    return [sha256(note) if note.exists() else None for note in map(_note, results)]


@contextmanager
def noting(inputs: Iterable[str], outputs: Iterable[str]) -> Iterator[None]:
    """Note what made the results that the block writes: this software, and that of its inputs."""
    results = _results(outputs)
    makers = _distinct([[_installed()], *map(_makers, _results(inputs))]) if results else []
    yield
    for path in filter(Path.is_file, results):
        note = _note(path)
        note.parent.mkdir(parents=True, exist_ok=True)
        note.write_text(json.dumps({"sha256": sha256(path), "makers": makers}), encoding="utf-8")


def sha256(path: str | Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def hashes(paths: Iterable[str]) -> dict[str, str]:
    return {path: sha256(path) for path in sorted(paths)}


def _installed() -> Environment:
    built = PACKAGE / "commit.json"
    state = json.loads(built.read_text()) if built.exists() else git_state(CHECKOUT)
    # Of two with one name, the first on the path is the one that is imported.
    found = reversed([_header(package) for package in metadata.distributions()])
    versions = {about["Name"].lower(): about.get("Version") for about in found if "Name" in about}
    return (UNKNOWN | (state or {})) | {
        "python": platform.python_version(),
        "platform": f"{platform.system()} {platform.machine()}",
        "packages": dict(sorted(versions.items())),
    }


def _header(package: metadata.Distribution) -> dict[str, str]:
    """Its name and version. `package.metadata` would parse a whole README, in every job."""
    text = package.read_text("METADATA") or package.read_text("PKG-INFO") or package.read_text("")
    return dict(re.findall(r"(?m)^(Name|Version): *(.*)", (text or "").partition("\n\n")[0])[:2])


def _makers(path: str | Path) -> list[Environment]:
    """A note counts only for the very bytes that it was taken of."""
    with suppress(OSError, ValueError):
        note = json.loads(_note(path).read_bytes())
        if note["sha256"] == sha256(path):
            return note["makers"]
    return [UNKNOWN]


def _note(path: str | Path) -> Path:
    return NOTES / f"{Path(path).relative_to(RESULTS)}.json"


def _results(paths: Iterable[str]) -> list[Path]:
    return [path for path in map(Path, paths) if path.is_relative_to(RESULTS)]


def _distinct(groups: Iterable[list[Environment]]) -> list[Environment]:
    return list({json.dumps(maker): maker for group in groups for maker in group}.values())


def _shared(mappings: list[dict[str, Any]]) -> dict[str, Any]:
    return dict(item for item in mappings[0].items() if all(item in m.items() for m in mappings))
