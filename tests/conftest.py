import os

import pytest
from hypothesis import HealthCheck, settings

from bench.sets import PROBLEMS
from largeopt.backends.registry import BUILT_IN

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(params=list(BUILT_IN))
def backend(request):
    """Each backend's name. CI sets the variable, so that a missing one fails there."""
    if not BUILT_IN[request.param].installed and not os.environ.get("LARGEOPT_TEST_ALL_BACKENDS"):
        pytest.skip(f"the {request.param} backend is not installed")
    return request.param


@pytest.fixture
def problems():
    # `bench.fetch` gets only a part of the sets, and never this one.
    if not (PROBLEMS / "small").is_dir():
        pytest.skip("the whole test sets are not there; LARGEOPT_PROBLEMS names their folder")
    return PROBLEMS


@pytest.fixture
def file_with(tmp_path):
    def make(name, content):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return make
