"""`glucast serve`, the page's server. It is a process of its own, and the daemon imports none of it.

    settings.py      where it listens, and who may ask: address.py, secret.py and sites.py
    process.py       starts and stops it
    connections.py   waitress, with limits on size, time and connections
    app.py           the routes, as a WSGI application
    gate.py          turns away other sites, strangers and floods, which rate_limit.py counts
    messages.py      a request and a response
    state_reader.py  reads the state folder, and leaves what is slow to background.py

docs/reference/server.md describes it.
"""
