"""A real browser shows each state at a phone's size, from the real daemon through the real server."""

import json

import pytest
from playwright.sync_api import expect
from served_rig import LAST_MIN, SECRET, ServedRig, evening

from builders import event
from glucast_edge.status import summary
from glucast_edge.status.headline import headline

REMARK = "The curve rises because"
SNOOZE = "Snooze alerts"
HOSTILE = '</p><img src="missing.png" onerror="document.title=1"><script>document.title=2</script>{{ 7 * 7 }}'
STUCK = [event(minute, "glucose", 123) for minute in range(0, 90, 5)]

STATES = {
    "normal": (evening(135, 132), ["No low warning", "132 steady"], [SNOOZE, REMARK, "Caution", "unknown"]),
    "warning": (evening(100, 78), ["LOW WARNING", "78 falling", SNOOZE], []),
    "low": (
        evening(70, 67, event(LAST_MIN - 25, "suspend")),
        ["LOW NOW", "67 steady", REMARK, SNOOZE, "Pump suspended: since"],
        [],
    ),
    "urgent": (evening(90, 39), ["URGENT LOW", "under 40 falling fast", REMARK, SNOOZE], []),
    "caution": (
        evening(350, 401, has_pump=False),
        ["over 400 rising fast", "Caution: ", "Insulin on board unknown", "Carbs on board unknown"],
        [SNOOZE],
    ),
    "refusal": (STUCK, ["NO FORECAST", "one value for an hour", "123 steady"], ["Expected", SNOOZE]),
}


def overlapping_labels(page):
    return page.evaluate("""() => {
        const texts = [...document.querySelectorAll("figure text")];
        const labels = texts.map((text) => [text, text.getBoundingClientRect()]);
        const meet = (a, b) => a.left < b.right && b.left < a.right && Math.abs(a.top - b.top) < 10;
        return labels.filter(([a, box]) => labels.some(([b, other]) => a !== b && meet(box, other)))
            .map(([text]) => text.textContent);
    }""")


@pytest.mark.parametrize("state", STATES)
def test_each_state_is_whole_on_the_first_screen(rig, phone, state):
    events, shown, absent = STATES[state]
    phone.open(rig.play(events).url)
    line = headline(summary.gather(rig.state, 7), "mg/dL")
    assert phone.text.startswith(f"{line.title} {line.detail}")
    assert [words for words in shown if words not in phone.text] == []
    assert [words for words in absent if words in phone.text] == []
    assert phone.page.locator(".curve").count() == (state != "refusal")
    assert phone.page.locator(".glance").bounding_box()["height"] <= 844
    phone.page.set_viewport_size({"width": 320, "height": 568})
    if state == "caution":  # its reading is the widest
        phone.open(f"{rig.url}?units=mmol")
    assert overlapping_labels(phone.page) == []
    has_warning = SNOOZE in shown
    assert phone.page.locator(".chances dd").count() == (0 if state == "refusal" else 3)
    assert phone.page.locator("#chances").count() == has_warning  # that section lies below the first screen
    for part in phone.page.locator("#glucose, #age, .on-board, figcaption, #snooze").all():
        box = part.bounding_box()
        assert box["y"] + box["height"] <= 568


def test_an_early_notice_and_all_three_chances_are_on_the_first_screen(rig, phone):
    path = rig.play(evening(121, 120)).state / "forecast.json"
    report = json.loads(path.read_text())
    report["forecast"].update(low_probability_120=1, low_probability=0.12, very_low_probability=0)
    path.write_text(json.dumps(report))
    phone.open(f"{rig.url}?units=mmol")
    assert phone.text.startswith("LOW MAY COME Chance of under 3.9 within 2 h: 99%.")
    assert "Under 3.9 within 2 h 99% Under 3.9 within 30 min 12% Under 3.0 within 30 min under 1%" in phone.text
    assert SNOOZE not in phone.text
    assert phone.page.locator(".glance").bounding_box()["height"] <= 844


def test_a_stale_forecast_has_no_numbers_and_its_low_still_shows(rig, phone):
    phone.open(rig.play(evening(70, 67), age_s=20 * 60).url)
    assert phone.text.startswith("LOW at the last reading")
    assert "over 15 minutes old" in phone.text
    assert ("mg/dL" in phone.page.content(), phone.page.locator("figure").count()) == (False, 0)


def test_the_page_follows_the_daemon_from_before_its_start_to_its_death(rig, phone):
    phone.page.goto(rig.url)
    phone.expect_text("no daemon has run here")
    rig.play(evening(70, 67))
    phone.set_hidden(False)
    phone.expect_text("LOW NOW")
    rig.stop_daemon()
    phone.wait(20)
    phone.expect_text("has stopped, and sends no alerts")
    assert phone.text.startswith("LOW at the last reading")
    assert ("mg/dL" in phone.page.content(), SNOOZE in phone.text) == (False, False)
    (rig.state / "forecast.json").write_text("[]")
    phone.wait(20)
    phone.expect_text("is damaged")
    assert phone.text.startswith("NOT CURRENT") and "A low warning stood" in phone.text


def test_with_a_secret_the_page_is_unlocked_once_and_a_click_snoozes(tmp_path, new_phone):
    with ServedRig(tmp_path, has_secret=True) as rig:
        phone = new_phone()
        page = phone.page
        page.goto(rig.play(evening(70, 67)).serve().url)
        assert "LOW" not in page.content()
        for guess, answer in (("a guess", "That is not the secret"), (SECRET, "LOW NOW")):
            page.get_by_label("Secret").fill(guess)
            page.get_by_role("button", name="Unlock").click()
            phone.expect_text(answer)

        phone.answer_refreshes(lambda route: route.abort())
        page.get_by_role("button", name=SNOOZE).click()
        phone.expect_text("Not snoozed")
        phone.answer_refreshes(lambda route: route.fulfill(body="Welcome to the hotel"))
        with page.expect_request_finished(lambda request: request.method == "GET"):
            page.get_by_role("button", name=SNOOZE).click()
        phone.expect_text("Not snoozed")
        assert summary.gather(rig.state, 7)["snooze"] is None
        phone.answer_refreshes(None)
        page.get_by_role("button", name=SNOOZE).click()
        phone.expect_text("Snoozed until")
        assert summary.gather(rig.state, 7)["snooze"]["until"][11:16] in page.inner_text("#snooze")

        phone.context.clear_cookies()
        with page.expect_request_finished():
            phone.wait(20)
        expect(page.locator("#why")).to_have_text("The rig asks for its secret.")
        phone.hang_refreshes()
        phone.wait(41)
        phone.expect_stale()
        assert not any(SECRET in request for request in phone.requests)
        phone.check_manners(rig.url)


def test_a_snooze_works_without_javascript_and_keeps_the_units(rig, new_phone):
    phone = new_phone(java_script_enabled=False, real_clock=True)
    phone.open(f"{rig.play(evening(70, 67)).url}?units=mmol")
    phone.page.get_by_role("button", name=SNOOZE).click()
    phone.expect_text("Snoozed until")
    assert phone.page.inner_text("#glucose") == "3.7"


def test_the_worst_page_is_small_and_a_sources_text_stays_text(rig, phone):
    events = [event(-400, "basal", 0.8)]
    for minute in range(LAST_MIN + 1):
        events += [event(minute, kind, 1 + minute % 7 / 3.1) for kind in ("bolus", "carbs", "long_acting")]
        events += [event(minute, "temp_basal", minute % 9 / 3, 30), event(minute, ("suspend", "resume")[minute % 2])]
        events.append(event(minute, "glucose", 260 - minute))
    rig.play(events, problems={f"<b>{topic}": HOSTILE + '"' * 500 for topic in range(30)})
    phone.open(rig.url).page.set_viewport_size({"width": 320, "height": 568})
    assert f"<b>0: {HOSTILE}" in phone.text
    assert phone.page.locator("img, body script").count() == 0
    assert phone.page.locator(".readings circle").count() == 181
    assert overlapping_labels(phone.page) == []
    assert len(phone.page.request.get(rig.url).body()) < 100_000
