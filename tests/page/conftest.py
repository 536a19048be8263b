import shutil
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from toolchains import need

sys.path.insert(0, str(Path(__file__).parent))
pytest.register_assert_rewrite("phone", "served_rig")


@pytest.fixture(scope="module")
def browser():
    """Playwright keeps an event loop running in this thread, so it must end before other tests need their own."""
    need("chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu"])


@pytest.fixture
def new_phone(browser):
    from phone import Phone

    with ExitStack() as phones:

        def new_phone(**options):
            phone = Phone(browser, **options)
            phones.callback(phone.context.close)
            return phone

        yield new_phone


# A tab and a server each take a second to start, so the tests of a file share them.


@pytest.fixture(scope="module")
def lasting_phone(browser):
    from phone import Phone

    return Phone(browser, color_scheme="dark")


@pytest.fixture(scope="module")
def lasting_rig(tmp_path_factory):
    from served_rig import ServedRig

    with ServedRig(tmp_path_factory.mktemp("rig")) as rig:
        yield rig.serve()


@pytest.fixture
def rig(lasting_rig):
    """A server on a state folder in which no daemon has run."""
    yield lasting_rig
    lasting_rig.wipe()


@pytest.fixture
def phone(lasting_phone, rig):
    yield lasting_phone
    try:
        lasting_phone.check_manners(rig.url)
    finally:
        lasting_phone.reset()
