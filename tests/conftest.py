import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real traces (`data/`) and public sample files (`formats/`), which is not part of the project."""
    folder = Path(os.environ.get("GLUCAST_SHARED", Path(__file__).parents[2] / "shared"))
    if not (folder / "data").is_dir():
        pytest.skip("needs real traces: set GLUCAST_SHARED to a folder with data/ and formats/ (docs/development.md)")
    return folder


@pytest.fixture(scope="session")
def cli():
    """Run a glucast command in this process. The result has exit_code, stdout and stderr."""
    from click.testing import CliRunner

    from glucast_cli.main import glucast

    return lambda *words: CliRunner().invoke(glucast, [str(word) for word in words], catch_exceptions=False)
