from dataclasses import replace

import pytest

from glucast_hil.simulator.person import simulate


@pytest.fixture(scope="session")
def simulated():
    return simulate(12, seed=3)


@pytest.fixture(scope="session")
def short(simulated):
    end = simulated.events[0].time + 4 * 86400
    return replace(simulated, events=tuple(each for each in simulated.events if each.time < end))
