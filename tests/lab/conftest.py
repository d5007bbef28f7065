import pytest

from tests.lab import helpers


@pytest.fixture(scope="module")
def running():
    with helpers.running_lab() as lab:
        yield lab


@pytest.fixture
def first_plan():
    return helpers.BEST


@pytest.fixture
def lab(running, first_plan):
    """One lab serves a module's tests, and each finds it at the same plan."""
    running.client.apply(helpers.SMALL, plan=first_plan)
    helpers.converged(running)
    return running
