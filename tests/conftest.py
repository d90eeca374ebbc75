import pytest
from hypothesis import HealthCheck, settings

from benchmarks.workloads import SHARED
from flcmo_fast.runtime.record import Record

Record._checked = True

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def shared():
    """The folder of public data."""
    if not SHARED.is_dir():
        pytest.skip("the public data is absent; docs/data.md says how to get it and set FLCMO_DATA")
    return SHARED
