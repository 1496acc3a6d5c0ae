import re
from fnmatch import fnmatch
from pathlib import Path

import jax
import pytest
from hypothesis import settings

import adjoint_ccd  # noqa: F401  (turns on float64 before any test makes an array)

# Compiling is most of a test's time. The pipeline's runs and their check use the optimized builds.
jax.config.update("jax_disable_most_optimizations", True)

settings.register_profile("quick", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def cache_of_the_tests(tmp_path_factory, request):
    """One for all workers of this run, and not the user's."""
    folder = tmp_path_factory.getbasetemp()
    folder = folder.parent if hasattr(request.config, "workerinput") else folder
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ADJOINT_CCD_CACHE", str(folder / "cache"))
        yield


@pytest.fixture(scope="session")
def shared():
    """Gives a file of other people's data, or skips and says where to get it."""
    tests = Path(__file__).resolve().parent
    sources = re.findall(r"(?m)^\| `(.+?)` \| (.+) \|$", (tests / "README.md").read_text())

    def find(pattern):
        (source,) = [source for name, source in sources if fnmatch(pattern, name)]
        files = sorted((tests.parents[1] / "shared").glob(pattern))
        return files[0] if files else pytest.skip(f"../shared/{pattern} is absent. From: {source}")

    return find
