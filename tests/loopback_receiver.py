"""A webhook for a rig that has only an archive's Python: `loopback_receiver.py PORT FILE [CERTIFICATE KEY]`.

It adds each body that is posted to FILE, as a line. The command ends once it listens, and it lasts as long as the rig.
"""

import os
import ssl
import sys
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from socketserver import TCPServer

port, received, *identity = sys.argv[1:]


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        with Path(received).open("ab") as file:
            file.write(self.rfile.read(int(self.headers["Content-Length"])) + b"\n")
        self.send_response(200)
        self.end_headers()


server = TCPServer(("127.0.0.1", int(port)), Handler)
if identity:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(*identity)
    server.socket = context.wrap_socket(server.socket, server_side=True)
if os.fork() == 0:
    server.serve_forever()
