import pytest

from tests.operations.review.flats import HANDOVER, Flats


@pytest.fixture
def flat(tmp_path):
    return Flats(tmp_path, "2025-07-10 12:00", members=HANDOVER)


@pytest.fixture
def home(tmp_path):
    return Flats(tmp_path, "2025-07-10 12:00")
