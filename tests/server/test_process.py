"""`glucast serve` as a command and a process. No test listens anywhere but on loopback."""

import errno
import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager
from urllib.parse import quote

import pytest
from serving import BEARER, PATIENCE_S, SECRET, Client

from glucast_edge.config import Config
from glucast_edge.server.settings import read_server_settings


@contextmanager
def running(*flags):
    words = [sys.executable, "-m", "glucast_cli", "serve", *map(str, flags)]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as process:
        try:
            ready = process.stderr.readline()
            yield process, Client(int(re.match(r"ready: http://127\.0\.0\.1:(\d+)/ ", ready)[1])), ready
        finally:
            process.kill()


@pytest.fixture
def no_network(monkeypatch):
    """Stand in for a machine whose network is not up. The list is of the addresses that the server asked for."""
    asked = []

    def create_server(address, **_):
        asked.append(address)
        raise OSError(errno.EADDRNOTAVAIL, "Cannot assign requested address")

    def getaddrinfo(host, *_, **__):
        asked.append(host)
        raise socket.gaierror(socket.EAI_AGAIN, "Temporary failure in name resolution")

    monkeypatch.setattr(socket, "create_server", create_server)
    monkeypatch.setattr(socket, "getaddrinfo", getaddrinfo)
    return asked


def test_it_takes_its_settings_from_a_file_is_nice_logs_no_secret_and_stops_at_sigterm(tmp_path, secret_file, person):
    settings = tmp_path / "config.toml"
    settings.write_text('state = "state"\nlisten = "localhost:0"\nsecret_file = "secret"\npage_hosts = "rig.lan"\n')
    with running("--config", settings) as (process, client, ready), client.connect():
        assert client.get().status == 401
        assert client.get("/forecast.json", {**BEARER, "Host": "rig.lan"}).json["running"]
        assert client.get(f"/?secret={quote(SECRET)}").status == 303
        with client.connect() as connection:
            connection.sendall(f"GET /?secret={SECRET} HTTP/1.1\r\n\r\n".encode())
            assert b" 400 " in connection.recv(100)
        assert os.getpriority(os.PRIO_PROCESS, process.pid) >= 10
        process.terminate()
        assert process.wait(PATIENCE_S) == 0
        assert process.stderr.read() == "stopped\n"
    assert ready.endswith(f"/ with a secret; state in {tmp_path / 'state'}\n")


def test_ctrl_c_stops_it_and_its_port_can_be_taken_again_at_once(state):
    with running("--state", state, "--listen", "127.0.0.1:0") as (process, client, _):
        assert client.get().status == 503
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE_S) == 130
        assert process.stderr.read() == "stopped\n"
    with running("--state", state, "--listen", f"127.0.0.1:{client.port}"):
        assert client.get().status == 503


def test_a_busy_port_is_named(cli):
    with socket.create_server(("127.0.0.1", 0)) as other:
        result = cli("serve", "--listen", f"127.0.0.1:{other.getsockname()[1]}")
    assert result.exit_code == 2
    assert re.fullmatch(r"Error: cannot listen on 127\.0\.0\.1:\d+: another program has that port\..*\n", result.stderr)


def test_loopback_is_the_default():
    assert str(read_server_settings(Config()).address) == "127.0.0.1:8470"


@pytest.mark.parametrize("listen", ["127.0.0.1:1", "127.9.9.9:1", "[::1]:1", "LocalHost:1"])
def test_loopback_needs_no_secret(listen):
    assert read_server_settings(Config(listen=listen)).secret is None


@pytest.mark.parametrize("host", ["0.0.0.0", "[::]", "192.0.2.7", "[::ffff:192.0.2.7]", "rig.example", "localhost.x"])
def test_any_other_address_needs_a_secret(cli, no_network, host):
    result = cli("serve", "--listen", f"{host}:8470")
    assert (result.exit_code, no_network) == (2, [])
    assert "needs a secret: give --secret-file" in result.stderr


@pytest.mark.parametrize(
    "listen",
    ["8470", ":8470", "rig", "rig:", "rig:http", "rig:65536", "::1:80", "[rig]:80", "http://rig:80", "0:80", "a..b:80"],
)
def test_a_bad_address_gets_one_line(cli, no_network, secret_file, listen):
    result = cli("serve", "--listen", listen, "--secret-file", secret_file)
    assert (result.exit_code, no_network) == (2, [])
    assert re.fullmatch("Error: --listen must be HOST:PORT.*\n", result.stderr)


@pytest.mark.parametrize("host", ["192.0.2.7", "rig.example"])
def test_an_address_that_is_not_up_gives_an_exit_code_after_which_systemd_tries_again(
    cli, no_network, secret_file, host
):
    result = cli("serve", "--listen", f"{host}:8470", "--secret-file", secret_file)
    assert result.exit_code == 1
    assert re.fullmatch(f"Error: cannot listen on {host}:8470: .* not up yet\n", result.stderr)
