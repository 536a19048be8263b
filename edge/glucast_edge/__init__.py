"""The daemon that forecasts on the rig. `glucast run` starts it in `process/event_loop.py`.

    serial port -> DaemonLink -> Daemon.take ---------+
                                                      +-> ForecastSession -> LatestForecast -> report -> sinks/
    sources/ -> Daemon.receive -> intake/ -> events --+   (forecaster, store)

A device on the serial port sends events, and gets an answer to each. The other sources are polled. Each gives all that
it holds, and `intake/` works out which events are new. `model/` chooses the model that runs, `storage/` keeps the log
of events, and `status/` describes the result. `low/` follows a low, and `alerts/` tells the person of it. `server/` is
a process of its own, which shows the result as the `page/`.
"""
