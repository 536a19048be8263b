"""Scores forecasts against the readings that followed, and reports the scores.

`evaluation.evaluate` is the way in, and one person's scores come about in this order:

1. `protocol/` picks the test span, and pairs each forecast with the real reading at its horizon.
2. `metrics/` scores the pairs and the low warnings, always beside persistence, which repeats the last reading.
3. `peers/` adds the scores of oref0's own curves, if they are asked for.
4. `summary` combines several people, and gives the JSON. `report/` gives the tables, the charts and the HTML page.
"""
