"""Shows scores as tables, charts and HTML pages.

`table`, `charts`, `axes`, `units` and `page` know nothing of scores, and other packages build their own reports from
them. The other modules make the report of an evaluation, which `evaluation_page` puts together.
"""
