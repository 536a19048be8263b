"""A real browser's tab at a phone's size, and what a person sees in it."""

import re

from playwright.sync_api import expect

WRONG_TIME = 10**9  # the phone's clock is decades out, which must not matter
expect.set_options(timeout=30_000)


class Phone:
    """Unless `real_clock` is set, the tab's clocks stand still until a test moves them."""

    def __init__(self, browser, width=390, height=844, real_clock=False, **options):
        self.context = browser.new_context(viewport={"width": width, "height": height}, **options)
        self.page = self.context.new_page()
        self.requests = []
        self.faults = []
        self.page.on("request", lambda request: self.requests.append(request.url))
        self.page.on("pageerror", lambda error: self.faults.append(str(error)))
        self.page.on("console", lambda line: "Content Security Policy" in line.text and self.faults.append(line.text))
        if not real_clock:
            self.page.clock.install(time=WRONG_TIME - 3600)
            self.page.clock.pause_at(WRONG_TIME)

    def open(self, url):
        self.page.goto(url)
        self.expect_live()
        return self

    def reset(self):
        self.answer_refreshes(None)
        self.page.set_viewport_size({"width": 390, "height": 844})
        self.requests.clear()
        self.faults.clear()

    def set_wall_clock(self, ahead_s):
        """Move the wall clock alone. The steady one stands still, as it may while a phone sleeps."""
        self.page.clock.set_system_time(self.page.evaluate("Date.now()") / 1000 + ahead_s)

    def wait(self, seconds):
        """Move both of the tab's clocks on, and run its timers."""
        self.page.clock.run_for(round(seconds * 1000))

    def answer_refreshes(self, handler):
        """Put a handler between the page's script and the server, or with None take it away."""
        self.page.unroute_all(behavior="ignoreErrors")
        if handler:
            self.page.route("**", lambda route: handler(route) if _is_fetch(route) else route.fallback())

    def hang_refreshes(self):
        """Leave each request of the script unanswered, and give the list in which they collect."""
        held = []
        self.answer_refreshes(held.append)
        return held

    def set_hidden(self, is_hidden):
        """A browser without a screen never hides a tab."""
        self.page.evaluate(
            """(value) => {
                Object.defineProperty(document, "hidden", {value, configurable: true});
                document.dispatchEvent(new Event("visibilitychange"));
            }""",
            is_hidden,
        )

    @property
    def text(self):
        """All that is visible, on one line."""
        return " ".join(self.page.inner_text("body").split())

    def expect_text(self, words):
        expect(self.page.locator("body")).to_contain_text(words, use_inner_text=True)

    def expect_live(self):
        expect(self.page.locator(".live")).to_be_visible()
        expect(self.page.locator(".lost")).to_be_hidden()

    def expect_stale(self):
        expect(self.page.locator(".lost")).to_be_visible()
        expect(self.page.locator("figure")).to_be_hidden()
        assert self.text.startswith("NOT CURRENT")
        assert not re.search(r"\d", re.sub(r"\d\d:\d\d", "", self.text))

    def check_manners(self, url):
        """No request left the page's origin, no script failed, no policy was broken, and nothing scrolls sideways."""
        assert [request for request in self.requests if not request.startswith(url)] == []
        assert self.faults == []
        assert self.page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def _is_fetch(route):
    return route.request.resource_type == "fetch"
