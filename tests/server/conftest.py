import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).parent))


@pytest.fixture(autouse=True)
def own_home(tmp_path, monkeypatch):
    """No test meets the settings or the store of whoever runs it."""
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "home-state"))
    monkeypatch.delenv("NOTIFY_SOCKET", raising=False)


@pytest.fixture
def state(tmp_path):
    return tmp_path / "state"


@pytest.fixture
def secret_file(tmp_path):
    from serving import SECRET

    path = tmp_path / "secret"
    path.write_text(f"{SECRET}\n")
    return path


@pytest.fixture
def person(state, monkeypatch):
    """A daemon in this process, with a current forecast."""
    from serving import PATIENCE_S, Person

    # On a busy machine, a request would give up on the last hours, or a test would poll past the limit.
    monkeypatch.setattr("glucast_edge.server.state_reader._RECENT_WAIT_S", PATIENCE_S)
    monkeypatch.setattr("glucast_edge.server.gate.MOST_REQUESTS", 10**6)
    with Person(state, monkeypatch) as person:
        yield person


@pytest.fixture
def serve(state):
    """Start the real server in a thread, with some settings, and give a client of it."""
    from serving import serving

    with ExitStack() as running:
        yield lambda **settings: running.enter_context(serving(state, **settings))
