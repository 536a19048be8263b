"""Remake docs/page.png from the simulated person: PYTHONPATH=tests python tests/page/make_picture.py"""

import shutil
from base64 import b64encode
from pathlib import Path
from tempfile import TemporaryDirectory

from phone import Phone
from playwright.sync_api import sync_playwright
from served_rig import ServedRig

from glucast_hil.simulator.person import START, simulate

PICTURE = Path(__file__).parents[2] / "docs/page.png"
# Each has the minute of the simulation, the theme and the units.
VIEWS = [(7710, "light", "mmol"), (8535, "dark", "mgdl"), (8575, "dark", "mgdl")]
SHEET = "body {margin: 0; display: flex; gap: 20px} img {border: 5px solid #555; border-radius: 20px}"


def photograph(browser, minute, theme, units):
    events = [event for event in simulate(days=7).events if event.time <= START + minute * 60]
    with TemporaryDirectory() as folder, ServedRig(Path(folder)) as rig:
        phone = Phone(browser, width=375, height=810, real_clock=True, color_scheme=theme)
        rig.play(events, is_bundled=True).serve()
        return phone.open(f"{rig.url}?units={units}").page.screenshot()


with sync_playwright() as playwright:
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
    images = [f'<img src="data:image/png;base64,{b64encode(photograph(browser, *view)).decode()}">' for view in VIEWS]
    sheet = browser.new_page(viewport={"width": 405 * len(VIEWS) - 20, "height": 820})
    sheet.set_content(f"<style>{SHEET}</style>{''.join(images)}")
    sheet.screenshot(path=PICTURE, omit_background=True)
