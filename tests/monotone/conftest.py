import pytest

from glucast_hil.simulator.person import simulate


@pytest.fixture(scope="session")
def simulated():
    return simulate(12, seed=3)
