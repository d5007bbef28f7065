from dataclasses import replace

import pytest

import headroom as api
from tests.lab import helpers
from tests.lab.helpers import no_loss

pytestmark = pytest.mark.lab


@pytest.mark.parametrize("algorithm", ["sodl", "xsodl", "auto"])
def test_the_daemon_carries_traffic_on_each_planners_plan(algorithm):
    scenario = api.load("minimal")
    with helpers.running_lab(scenario, algorithm=algorithm) as lab:
        with no_loss(lab, scenario):
            lab.client.apply(replace(scenario, gamma=0.5))
        assert lab.client.status().plan["algorithm"] == algorithm
