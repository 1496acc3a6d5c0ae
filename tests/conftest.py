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
    """The folder of reference files, which belong to other people and are not in the project."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the reference files in ../shared are absent")
    return folder
