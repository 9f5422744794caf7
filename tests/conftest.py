import pytest

import pilotbus


@pytest.fixture(scope="session")
def ray():
    """One private Ray, which every run in this process then shares."""
    with pilotbus.ray_session() as ray:
        yield ray
