"""The page never looks current when it is not, and it comes back by itself."""

import pytest
from playwright.sync_api import expect
from served_rig import evening

FAILURES = {
    "no network": lambda route: route.abort(),
    "an error": lambda route: route.fulfill(status=502, body="Bad Gateway"),
    "a captive portal": lambda route: route.fulfill(content_type="text/html", body='<div id="page">Welcome</div>'),
}


@pytest.fixture
def low(rig):
    return rig.play(evening(70, 67))


@pytest.fixture
def phone(phone, low):
    return phone.open(low.url)


def come_back(phone):
    phone.answer_refreshes(None)
    phone.set_hidden(False)
    phone.expect_live()


def test_it_goes_stale_when_the_server_is_gone_and_comes_back_with_it(low, phone):
    assert phone.page.title() == "LOW NOW · glucast"
    low.kill_server()
    phone.wait(59)
    phone.expect_live()
    phone.wait(2)
    phone.expect_stale()
    phone.expect_text("The rig does not answer")
    assert "A low warning stood" in phone.text
    assert phone.page.title() == "NOT CURRENT · glucast"
    low.serve()
    phone.wait(5)
    phone.expect_live()
    assert phone.page.inner_text("#glucose") == "67"


def test_no_answer_but_the_page_itself_keeps_it_current(phone):
    for failure in FAILURES.values():
        phone.answer_refreshes(failure)
        phone.wait(20)
        expect(phone.page.locator("#why")).to_have_text("The rig does not answer.")
        phone.wait(41)
        phone.expect_stale()
        come_back(phone)


def test_a_hung_request_is_given_up_and_the_age_ticks_on_meanwhile(low, phone):
    with phone.page.expect_response(lambda response: response.request.resource_type == "fetch") as answer:
        phone.open(low.url)
    age_s = int(answer.value.text().split('data-age-s="')[1].split('"')[0])
    phone.hang_refreshes()
    phone.wait(49)
    with phone.page.expect_event("requestfailed"):
        phone.wait(10)
    assert phone.page.inner_text("#age") == f"{(age_s + 59) // 60} min ago"
    phone.wait(2)
    phone.expect_stale()


def test_a_slow_answer_counts_from_when_it_was_asked_for(phone):
    held = phone.hang_refreshes()
    with phone.page.expect_request("**"):
        phone.wait(20)
    phone.wait(25)
    answer = held[0].fetch()
    held[0].fulfill(response=answer, body=answer.text().replace("LOW NOW", "THE SLOW ONE"))
    phone.expect_text("THE SLOW ONE")
    phone.wait(34)
    phone.expect_live()
    phone.wait(2)
    phone.expect_stale()


def test_it_goes_stale_when_the_forecasts_life_runs_out(rig, phone):
    rig.wipe()
    rig.play(evening(135, 132), age_s=15 * 60 - 55)
    phone.open(rig.url).hang_refreshes()
    phone.wait(56)
    phone.expect_stale()
    assert "low warning" not in phone.text


def test_a_sleep_or_a_clock_that_is_set_back_makes_it_stale_at_once(phone):
    for ahead_s in (3600, -3600):
        phone.hang_refreshes()
        phone.set_wall_clock(ahead_s)
        phone.set_hidden(False)
        phone.expect_stale()
        come_back(phone)


def test_a_tab_that_is_put_away_holds_no_numbers(phone):
    phone.hang_refreshes()
    phone.set_hidden(True)
    phone.expect_stale()
    phone.set_hidden(False)
    phone.expect_live()
    phone.page.evaluate("dispatchEvent(new PageTransitionEvent('pagehide', {persisted: true}))")
    phone.expect_stale()
    phone.set_wall_clock(3600)
    with phone.page.expect_request("**"):
        phone.page.evaluate("dispatchEvent(new PageTransitionEvent('pageshow', {persisted: true}))")
    phone.expect_stale()


def test_a_page_from_the_history_is_not_believed_until_the_rig_confirms_it(low, new_phone):
    phone = new_phone(real_clock=True)
    phone.hang_refreshes()
    phone.open(low.url)  # one that has just come needs no second request
    phone.page.goto(f"{low.url}?units=mmol")
    phone.page.go_back()
    assert phone.text.startswith("NOT CURRENT")
    come_back(phone)


def test_without_javascript_it_goes_stale_by_its_style(low, new_phone):
    phone = new_phone(java_script_enabled=False, real_clock=True).open(low.url)
    assert phone.page.locator("meta[http-equiv=refresh]").get_attribute("content") == "30"
    move_to = (
        "(ms) => document.getAnimations().forEach((animation) => { animation.pause(); animation.currentTime = ms })"
    )
    phone.page.evaluate(move_to, 59_000)
    phone.expect_live()
    phone.page.evaluate(move_to, 61_000)
    phone.expect_stale()


def test_a_refresh_keeps_the_units_the_scroll_and_the_focus(phone):
    def with_news(route):
        answer = route.fetch()
        route.fulfill(response=answer, body=answer.text().replace("LOW NOW", "THE NEWS"))

    page = phone.page
    page.get_by_role("link", name="Show in mmol/L").click()
    phone.expect_text("3.7 steady")
    page.focus("#snooze")
    page.evaluate("scrollTo(0, 500)")
    phone.answer_refreshes(with_news)
    phone.wait(20)
    phone.expect_text("THE NEWS")
    assert page.inner_text("#glucose") == "3.7"
    assert page.evaluate("[scrollY, document.activeElement.id]") == [500, "snooze"]


def test_the_page_of_another_release_is_loaded_whole(phone):
    def upgraded(route):
        answer = route.fetch()
        route.fulfill(response=answer, body=answer.text().replace('data-build="', 'data-build="new'))

    phone.page.route("**", upgraded, times=1)
    with phone.page.expect_event("load"):
        phone.set_hidden(False)
    phone.expect_live()
