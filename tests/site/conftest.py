import pytest

from tests.site.campus import Campus


@pytest.fixture(scope="module")
def campus(tmp_path_factory):
    campus = Campus(tmp_path_factory.mktemp("campus"))
    try:
        campus.build()
        yield campus
    finally:
        campus.demolish()
