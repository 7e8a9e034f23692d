"""The page in Chromium. All these tests share one browser."""

import re
import threading
from http.server import HTTPServer, SimpleHTTPRequestHandler
from urllib.parse import quote

import pytest

from scusum.serve import demo

MARKUP = '<img src=x onerror="document.title=1">/a#b'
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--disable-gpu",
    "--no-first-run",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@pytest.fixture(scope="module")
def browser(plant):
    plant.needs("playwright", module=True)
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=plant.needs("chromium"), args=OFFLINE)
        browser.expect = expect
        yield browser
        browser.close()


@pytest.fixture
def visit(browser):
    """Opens the page, and at the end checks that it had no error and asked no other site for anything."""
    errors, contexts = [], []

    def opened(client, **options):
        contexts.append(browser.new_context(**options))
        page = contexts[-1].new_page()
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda one: one.url.startswith(str(client.base_url)) or errors.append(one.url))
        page.goto(str(client.base_url))
        return page

    yield opened
    for context in contexts:
        context.close()
    assert not errors


def test_an_operator_sees_a_leak_and_answers_it_by_keyboard(plant, serving, browser, visit):
    expect, rows, leaking = browser.expect, plant.rows(400, leak=(300, 400)), quote(MARKUP, safe="")
    with serving(token="secret") as client:
        client.headers["authorization"] = "Bearer secret"
        page = visit(client, http_credentials={"username": "any", "password": "secret"})
        expect(page.get_by_text("No machine has sent a row yet")).to_be_visible()
        client.rows("1st", rows[:250])
        client.rows(leaking, rows[:250])
        expect(page.locator("#machines .name")).to_have_text(["1st", MARKUP])
        [alarm] = client.rows(leaking, rows[250:350]).json()["alarms"]
        expect(page.locator("#machines .name")).to_have_text([MARKUP, "1st"])
        expect(page.locator("#open")).to_contain_text(alarm["message"])
        expect(page.locator("figure strong")).to_have_text(
            ["pressure", "flow", "temp", "Distance from normal"]
        )
        for part in (".band", ".line", ".span"):
            expect(page.locator("figure").first.locator(part).first).to_be_visible()

        for _ in range(5):  # the filter, two machines, Pause, and the name
            page.keyboard.press("Tab")
        page.keyboard.type("<b>le")
        client.rows(leaking, rows[350:])
        expect(page.locator("#facts")).to_contain_text("400 rows")  # an update keeps the focus and the text
        page.keyboard.type("ak</b>\n")
        expect(page.locator("#open strong")).to_have_text("Incident 1: <b>leak</b>")
        assert client.streams()[MARKUP]["regime"] == "<b>leak</b>"
        assert page.locator("#layout img, #layout b").count() == 0 and page.title() == "(1) scusum"
    expect(page.get_by_role("alert")).to_contain_text("does not answer")


def test_each_button_works_on_a_phone(plant, serving, browser, visit):
    expect = browser.expect
    with serving() as client:
        for name in ("a", "b" * 200):
            client.rows(name, plant.rows(300, leak=(200, 300)))
        page = visit(client, viewport={"width": 360, "height": 700}, has_touch=True)
        for name, button in (
            ("b" * 200, "Dismiss"),
            ("a", "Accept as normal"),
            ("a", "Pause"),
            ("a", "Resume"),
        ):
            page.locator(f'#machines a[href="#{name}"]').tap()
            expect(page.locator("#name")).to_have_text(name)
            assert page.evaluate("document.documentElement.scrollWidth") <= 360
            page.get_by_role("button", name=button).tap()
            expect(page.locator("#status")).to_have_text("Paused" if button == "Pause" else "Normal")
        verdicts = [one["verdict"] for one in client.get("/v1/verdicts").json()]
    assert verdicts == ["dismiss", "accept", "pause", "resume"]


def test_the_page_of_another_site_cannot_post(plant, serving, browser):
    with serving() as client, HTTPServer(("127.0.0.1", 0), SimpleHTTPRequestHandler) as other:
        threading.Thread(target=other.serve_forever, args=(0.05,), daemon=True).start()
        with browser.new_context() as context:
            page = context.new_page()
            page.goto(f"http://127.0.0.1:{other.server_port}/")
            post = "url => fetch(url, {method: 'POST', mode: 'no-cors', body: new Blob(['{\"flow\": 1}'])})"
            with page.expect_response(re.compile("/rows$")) as answer:
                page.evaluate(post, f"{client.base_url.join('/v1/streams/a/rows')}")
        other.shutdown()
        assert answer.value.status == 403 and not client.streams()


def test_the_demo_finds_its_leak_and_nothing_else(plant, command):
    with command("demo=true") as client:
        [alarm] = plant.until(client.alarms)
        assert (alarm["source"], alarm["channels"][0]) == (demo.LEAKING, "pressure")
        assert (alarm["index"] - demo.MAX_FRAMES) * demo.PERIOD < demo.LEAK_START + 10
        assert [one["status"] for one in client.streams().values()] == ["alarm", *["normal"] * 5]
