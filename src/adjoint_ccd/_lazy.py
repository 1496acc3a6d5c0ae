"""Public names that load on first use. JAX takes a second to import, and plots never need it."""

import ast
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any


def on_first_use(package: str) -> tuple[list[str], Callable[[str], Any], Callable[[], list[str]]]:
    """A package's `__all__`, `__getattr__` and `__dir__`.

    The public names are read from the lines `from module import name as name` of its source, which
    is where editors and type checkers find them too. Put those under `if TYPE_CHECKING:` and this
    call under `else:`, since a checker that sees a `__getattr__` accepts any name.
    """
    source = sys.modules[package].__loader__.get_source(package)  # type: ignore[union-attr]
    homes = {
        alias.name: str(line.module)
        for line in ast.walk(ast.parse(source))
        if isinstance(line, ast.ImportFrom)
        for alias in line.names
        if alias.asname == alias.name
    }

    def load(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(homes[name]), name)

    return list(homes), load, lambda: list(homes)
