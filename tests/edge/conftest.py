import sys
from contextlib import ExitStack
from functools import cache
from pathlib import Path

import pytest

from builders import linear_bundle

sys.path.insert(0, str(Path(__file__).parent))
pytest.register_assert_rewrite("world")


@pytest.fixture(scope="session")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "linear.glucast"
    linear_bundle().save(path)
    return path


@pytest.fixture
def config(tmp_path, model):
    from glucast_edge.config import Config

    return Config(state=tmp_path / "state", model=model)


@pytest.fixture
def wall_clock(monkeypatch):
    """Set the board's clock, which then stands still."""
    return lambda seconds: monkeypatch.setattr("glucast_edge.clock.now", lambda: int(seconds))


@pytest.fixture
def start(config):
    """Start `glucast run` as a process, and wait until it is ready."""
    from rigs import Process

    started = []

    def start(*flags, **options):
        model = ("--model", config.model) if config.model else ()
        started.append(Process(config.state, *model, *flags, **options))
        return started[-1].ready()

    yield start
    for process in started:
        process.kill()


@pytest.fixture
def cable(tmp_path):
    from rigs import Cable

    cable = Cable(tmp_path / "port")
    yield cable
    cable.pull()


@pytest.fixture(autouse=True)
def own_home(tmp_path, monkeypatch):
    """No test meets the settings, the store or the secrets of whoever runs it."""
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "home-state"))
    for name in ("NIGHTSCOUT_TOKEN", "NIGHTSCOUT_SECRET", "POST_TOKEN", "POST_SECRET"):
        monkeypatch.delenv(f"GLUCAST_{name}", raising=False)


@pytest.fixture
def rig(config, wall_clock):
    """A daemon in this process, with a polled source."""
    from rigs import Rig

    rig = Rig(config, wall_clock)
    yield rig
    rig.stop()


@pytest.fixture
def site():
    """A fake Nightscout, for what the real one cannot be made to do."""
    from nightscout_server import Server

    with Server() as server:
        yield server


@pytest.fixture
def world(rig, site, tmp_path):
    """A pump, a rig's folder and a site, beside a daemon in this process."""
    from world import World

    return World(rig, site, tmp_path / "myopenaps")


@pytest.fixture(scope="session")
def real_sites(tmp_path_factory):
    """Give the real Nightscout that has some settings, and start it if no test has yet."""
    from real_nightscout import MongoDB, RealSite, install

    install()
    with ExitStack() as running:

        def started(server):
            running.callback(server.stop)
            server.start()
            return server

        mongodb = started(MongoDB(tmp_path_factory.mktemp("mongodb")))
        yield cache(lambda **settings: started(RealSite(tmp_path_factory.mktemp("nightscout"), mongodb, **settings)))


@pytest.fixture
def real_site(real_sites, request, monkeypatch, own_home):
    """An empty real Nightscout, whose API secret glucast has. An indirect parameter gives the site's settings."""
    from real_nightscout import SECRET

    site = real_sites(**getattr(request, "param", {}))
    site.clear()
    for name in ("NIGHTSCOUT", "POST"):
        monkeypatch.setenv(f"GLUCAST_{name}_SECRET", SECRET)
    return site


@pytest.fixture(scope="module")
def lasting_site():
    """A fake site for all the examples of a property test."""
    from nightscout_server import Server

    with Server() as server:
        yield server


@pytest.fixture
def alerting(config, monkeypatch):
    """A daemon in this process, whose alerts go to a list."""
    from alerting import AlertingRig

    rig = AlertingRig(config, monkeypatch)
    yield rig
    rig.stop()


@pytest.fixture
def webhook():
    from alert_receivers import Webhook

    with Webhook() as webhook:
        yield webhook
