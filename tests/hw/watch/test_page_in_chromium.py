"""The page, as a person uses it."""

import re
from contextlib import contextmanager
from pathlib import Path

import pytest
import tomli_w
from playwright.sync_api import expect

from fdsic_common.warnings import Notice, warn
from fdsic_hw import load_bench
from fdsic_hw.jobs.watch.bench_thread import watching
from fdsic_hw.watch.server import serving
from fdsic_sim.devices import SimRadio
from tests.hw.browser import CHROMIUM, chromium
from tests.hw.jobs.watch.benches import (
    PATIENCE_S,
    Gate,
    keep_one_world,
    small_bench,
    stage,
    tables,
    until_it_is,
)

LAPTOP, TABLET = {"width": 1366, "height": 720}, {"width": 768, "height": 1024}
PHONE = {"width": 390, "height": 844}
MARKUP = "<img src=x onerror=alert(1)> &amp; {{7*7}} \"Ω'"
PERIOD_S = 0.6  # drawing is what costs the time


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        pytest.skip("chromium is not on PATH")
    expect.set_options(timeout=1000 * PATIENCE_S)
    with chromium() as browser:
        yield browser


@contextmanager
def served(bench, out="runs"):
    with watching(bench, Path(out), PERIOD_S) as panel, serving(panel) as url:
        yield panel, url


def visit(browser, url, size=LAPTOP, **options):
    """Return a live page, and a list that gathers its errors and what it asks of other hosts."""
    page, flaws = browser.new_page(viewport=size, **options), []
    page.on("pageerror", flaws.append)
    page.on("console", lambda line: line.type in ("error", "warning") and flaws.append(line.text))
    page.on("request", lambda r: r.url.startswith(url.split("?")[0]) or flaws.append(r.url))
    page.goto(url)
    expect(page.locator("#activity")).to_have_text("Watching")
    return page, flaws


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def press_twice(page, name):
    """Press a button, and then whatever is in its place."""
    button = page.get_by_role("button", name=name, exact=True)
    expect(button).to_be_enabled()
    box = button.bounding_box()
    button.click()
    page.wait_for_timeout(300)
    page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)


def swipe(page, x, y, dx, dy):
    devtools = page.context.new_cdp_session(page)
    for step, kind in enumerate(["touchStart", *["touchMove"] * 4]):
        point = {"x": x + dx * step / 4, "y": y + dy * step / 4}
        devtools.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [point]})
    devtools.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})


def figure_db(page):
    return float(page.locator("#figure").inner_text().replace("−", "-"))


def trace(page, name):
    return page.evaluate("name => [...models.get('spectrum').data[name]]", name)


def test_a_session_at_the_bench(browser, monkeypatch):
    bench = small_bench()
    world = keep_one_world(bench, monkeypatch)
    with served(bench) as (panel, url):
        page, flaws = visit(browser, url)
        expect(page.locator("#transmitter")).to_have_text("Transmitting")
        press(page, "Tune")
        expect(page.locator("#run")).to_contain_text("Saved in")
        expect(page.locator("#figure-note")).to_have_text("against the bare channel")
        tuned_db, (steps, _) = figure_db(page), panel.status.codes[0]
        assert tuned_db == pytest.approx(world.cancellation_db(panel.status.codes), abs=1)

        press(page, "Hold trace")
        page.get_by_role("slider", name="Tap 0 attenuator").press("ArrowRight")
        expect(page.locator(".setting").first).to_have_text(f"{(steps + 1) / 4:.2f} dB")
        number = page.get_by_role("spinbutton", name="Tap 0 attenuator")
        number.fill("100")
        number.press("Enter")
        expect(page.locator(".setting").first).to_have_text("25.00 dB")
        assert figure_db(page) == pytest.approx(world.cancellation_db(panel.status.codes), abs=1)
        assert max(trace(page, "held")) < min(trace(page, "now")) - 10

        expect(page.locator("#total")).to_be_visible()
        for button, activity in (("Track", "Tracking"), ("Stop tracking", "Watching")):
            press_twice(page, button)
            expect(page.locator("#activity")).to_have_text(activity)
        page.get_by_role("button", name="Transmitter off").dblclick()
        expect(page.locator("#transmitter")).to_have_text("Not transmitting")
        expect(page.get_by_role("button", name="Tune")).to_be_disabled()
        assert not world.transmitting
        press(page, "Transmitter on")
        press(page, "Park")
        expect(page.locator("#figure-name")).to_contain_text("Isolation gained")

        stage(world, "unplugged")
        expect(page.locator("#problem")).to_contain_text("radio was unplugged")
        expect(page.locator("#figure")).to_have_text("–")
        assert not world.transmitting and trace(page, "now") == []
        stage(world, None)
        press(page, "Transmitter on")
        expect(page.locator("#activity")).to_have_text("Watching")
        assert world.transmitting and flaws == []
        page.close()
        until_it_is(panel, "off")
        assert not world.transmitting


def test_a_phone_scrolls_turns_and_stops_safely(browser, monkeypatch):
    bench = load_bench(small_bench(), board={"delays_ns": [*range(5, 85, 5)]})
    world = keep_one_world(bench, monkeypatch)
    with served(bench) as (panel, url):
        page, _ = visit(browser, url, PHONE, has_touch=True, is_mobile=True)
        slider = page.get_by_role("slider", name="Tap 5 attenuator")
        slider.evaluate("slider => slider.scrollIntoView({block: 'end'})")
        box, scrolled = slider.bounding_box(), page.evaluate("scrollY")
        swipe(page, box["x"] + 20, box["y"] + 10, 0, -100)
        page.wait_for_function(f"() => scrollY > {scrolled}")
        assert panel.status.codes == bench.layout.parked
        slider.evaluate("slider => slider.scrollIntoView({block: 'end'})")
        slider.hover()  # which waits until the page is at rest
        box = slider.bounding_box()
        swipe(page, box["x"] + box["width"] - 7, box["y"] + 10, -60, 0)
        expect(page.locator("#figure-name")).to_contain_text("Cancellation")
        for name in ("#figure", "#spectrum"):
            expect(page.locator(name)).to_be_in_viewport(ratio=1)

        page.evaluate("socket.close()")
        expect(page.locator("#lost")).to_be_visible()
        expect(page.locator("#lost")).to_be_hidden()
        if not panel.is_switched_on:  # a slow machine has let the grace run out
            press(page, "Transmitter on")
        expect(page.locator("#activity")).to_have_text("Watching")

        places = (
            "[...document.querySelectorAll('header button')].map(b => [b.offsetLeft, b.offsetTop])"
        )
        before, stopping = page.evaluate(places), Gate(monkeypatch, SimRadio, "stop")
        press_twice(page, "Transmitter off")
        expect(page.locator("#transmitter")).to_have_text("Stopping, not confirmed")
        assert page.evaluate(places) == before and world.transmitting
        stopping.opened.set()
        expect(page.locator("#transmitter")).to_have_text("Not transmitting")
        assert page.evaluate(places) == before and not panel.is_switched_on

        warnings = tuple(Notice("test", f"{number} words. " * 30) for number in range(4))
        panel.update(activity="unconfirmed", problem="no device\nand more", warnings=warnings)
        expect(page.locator("#fault")).to_have_text(
            re.compile(r"Cut the power[^.]*\.\s+No device\s+Details$"), use_inner_text=True
        )
        assert page.locator("#warnings").evaluate("all => all.scrollHeight <= all.clientHeight")
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
        page.close()


def test_two_tabs_show_one_bench_and_users_text_stays_text(browser, monkeypatch):
    content = tables("controls")
    named = {"levels": 256, "start": 128, "name": f"</script>{MARKUP}"}
    content["board"]["controls"] = [named, *content["board"]["controls"][1:]]
    path = Path(f"{MARKUP}.toml")
    path.write_text(tomli_w.dumps(content), "utf-8")
    with served(load_bench(path)) as (_, url):
        (laptop, flaws), (tablet, more_flaws) = (visit(browser, url, s) for s in (LAPTOP, TABLET))
        tablet.get_by_role("slider").last.fill("7")
        tablet.get_by_role("slider").last.press("Shift+ArrowRight")
        expect(laptop.get_by_role("spinbutton").last).to_have_value("17")
        warn("test", MARKUP)
        for page in (laptop, tablet):
            expect(page.locator("#warnings li")).to_have_text(MARKUP)
            expect(page.locator(".bench b")).to_have_text(path.name)
            expect(page.locator(".name").first).to_have_text(f"</script>{MARKUP}")
            assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        laptop.keyboard.press("Escape")
        expect(tablet.locator("#transmitter")).to_have_text("Not transmitting")
        assert flaws + more_flaws == []
    expect(laptop.locator("#lost")).to_be_visible()
    laptop.close()
    tablet.close()


def test_with_no_token_there_is_no_page(browser):
    with served(small_bench()) as (panel, url), browser.new_page() as page:
        assert page.goto(url.split("?")[0]).status == 403
        expect(page.locator("body")).to_contain_text("whole address")
        assert panel.status.activity == "off"
