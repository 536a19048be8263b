import pytest

from glucast_hil.simulator.person import simulate


@pytest.fixture(scope="session")
def person():
    """Four days, the last of which is the test span."""
    return simulate(4, seed=1, wristband=True)


@pytest.fixture(scope="session")
def other_person():
    return simulate(4, seed=2)
