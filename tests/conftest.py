import pytest
from harm import Container, Sidecar
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(params=[Sidecar, Container], ids=["sidecar", "container"])
def form(request, tmp_path):
    """Protects some bytes, in each of the two forms."""
    return lambda data, **options: request.param(tmp_path, data, **options)
