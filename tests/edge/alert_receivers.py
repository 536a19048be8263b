"""Receivers of alerts on loopback: a webhook, and a real MQTT broker."""

import getpass
import json
import os
import shutil
import socket
import subprocess
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client
from rigs import PATIENCE_S, until

from toolchains import make_certificate

SECRET = "s3cr3t-t0ken"


class Webhook:
    """It keeps its port while it is unreachable, so that no other program can get what is sent there."""

    def __init__(self):
        self.received = []
        self.headers = []
        self.status = 200
        self.is_reachable = True
        self.may_answer = threading.Event()
        self.may_answer.set()
        webhook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                if webhook.status == 200:
                    webhook.headers.append(self.headers)
                    webhook.received.append(message)
                webhook.may_answer.wait(PATIENCE_S)
                with suppress(OSError):
                    self.send_response(webhook.status)
                    self.end_headers()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self._server.verify_request = lambda *_: self.is_reachable
        self.address = f"127.0.0.1:{self._server.server_port}"
        self.url = f"json://{self.address}/{SECRET}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.may_answer.set()
        self._server.shutdown()
        self._server.server_close()


class Broker:
    """Mosquitto, with a password, and a subscriber to every topic."""

    def __init__(self, folder):
        program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
        if not program:
            pytest.skip("needs an MQTT broker: apt install mosquitto")
        with socket.create_server(("127.0.0.1", 0)) as plain, socket.create_server(("127.0.0.1", 0)) as secure:
            self.port = plain.getsockname()[1]
            self.tls_port = secure.getsockname()[1]
        make_certificate(folder, "broker")
        self.certificate = folder / "broker.pem"
        subprocess.run(["mosquitto_passwd", "-b", "-c", folder / "passwords", "rig", SECRET], check=True)
        settings = folder / "mosquitto.conf"
        lines = [
            f"user {getpass.getuser()}",
            f"password_file {folder}/passwords",
            f"listener {self.port} 127.0.0.1",
            f"listener {self.tls_port} 127.0.0.1",
            f"certfile {self.certificate}",
            f"keyfile {folder}/broker.key",
        ]
        settings.write_text("\n".join(lines) + "\n")
        self._log = folder / "mosquitto.log"
        with self._log.open("wb") as log:
            self._process = subprocess.Popen([program, "-c", settings], stderr=log)
        self.received = []
        self._subscriber = Client(CallbackAPIVersion.VERSION2)

    def url(self, password=SECRET):
        return f"mqtt://rig:{password}@127.0.0.1:{self.port}/glucast/alerts"

    def __enter__(self):
        until(lambda: " running" in self._log.read_text() or self._process.poll() is not None)
        assert self._process.poll() is None, self._log.read_text()
        subscribed = threading.Event()
        client = self._subscriber
        client.username_pw_set("rig", SECRET)
        client.on_connect = lambda *_: client.subscribe("#", qos=1)
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = lambda _, __, message: self.received.append((message.topic, message.payload.decode()))
        client.connect("127.0.0.1", self.port)
        client.loop_start()
        assert subscribed.wait(PATIENCE_S)
        return self

    def __exit__(self, *_):
        self._subscriber.disconnect()
        self._subscriber.loop_stop()
        self._process.terminate()
        self._process.wait()
