import json

import pytest

from glucast import read_trace


@pytest.fixture
def save(tmp_path):
    """Write text, bytes or JSON to a file, and return its path."""

    def save(content, name="trace.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if not isinstance(content, (str, bytes)):
            content = json.dumps(content)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def read(save):
    return lambda content, name="trace.csv", **options: read_trace(save(content, name), **options)
