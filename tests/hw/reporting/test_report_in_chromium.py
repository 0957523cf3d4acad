import pytest

from fdsic_hw import load_bench
from fdsic_hw.jobs.sweep import sweep
from fdsic_hw.reporting.report import report
from tests.hw.browser import CHROMIUM, chromium
from tests.hw.jobs.watch.benches import WAVEFORM

PHONE_PX, LAPTOP_PX, A4_PX = 375, 1280, 688
NAMES = ("$a_$ <b>&\"'試験", "_я`x` {{7*7}}\\$")
MARKUP = "</pre></svg><script>console.error(1)</script><img src=x.png> $x^$ &amp; 'Ω試験'"

# Each kind of flaw, as a list of what shows it.
FLAWS = """(() => {
  const all = (selector, root = document) => [...root.querySelectorAll(selector)];
  const box = element => element.getBoundingClientRect();
  const ids = all("[id]").map(element => element.id);
  const target = e => (e.getAttribute("href") ?? e.getAttribute("clip-path")).match(/#([^)]*)/)[1];
  const outside = (a, b) =>
    Math.max(b.left - a.left, a.right - b.right, b.top - a.top, a.bottom - b.bottom) > 2;
  const size = t => parseFloat(getComputedStyle(t).fontSize) * t.closest("svg").getScreenCTM().a;
  const texts = all("svg text");
  return {
    sideways: [document.documentElement.scrollWidth].filter(width => width > innerWidth),
    clashing: ids.filter((id, index) => ids.indexOf(id) != index),
    dangling: all("svg [href], svg [clip-path]")
      .filter(e => !e.closest("svg").getElementById(target(e))).map(target),
    blank: all("svg").filter(svg => box(svg).width < 300 || box(svg).height < 150
      || !all("path[clip-path]:not([style*='stroke-opacity'])", svg).some(p => p.getTotalLength())
    ).map(svg => svg.ariaLabel),
    tiny: texts.filter(text => size(text) < 8.5).map(text => text.textContent),
    cut: texts.filter(text => outside(box(text), box(text.closest("svg")))).map(t => t.textContent),
  };
})()"""


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        pytest.skip("chromium is not on PATH")
    with chromium() as opened:
        yield opened


@pytest.fixture
def page(browser):
    with browser.new_page() as opened:
        yield opened


def flaws(page, file, width_px):
    heard = {"errors": [], "requests": []}
    page.on("console", lambda line: heard["errors"].append(line.text))
    page.on("request", lambda r: r.is_navigation_request() or heard["requests"].append(r.url))
    page.set_viewport_size({"width": width_px, "height": 800})
    page.goto(file.as_uri())
    found = page.evaluate(FLAWS) | heard
    return {kind: shown for kind, shown in found.items() if shown}


def texts(page, selector):
    return page.locator(selector).all_text_contents()


def test_a_report_is_drawn_at_both_widths_and_fetches_nothing(page, sample):
    file = report(sample(tracked=True))
    for width_px in (PHONE_PX, LAPTOP_PX):
        assert flaws(page, file, width_px) == {}
        assert len(texts(page, "svg")) == 7


def test_a_sweep_fits_a_phone_and_a_printed_page(page):
    bench = load_bench(waveform=WAVEFORM, board={"delays_ns": [5]})
    file = report(sweep(bench, phase_bits=[4], steps_db=[2], draws=4))
    scrolling = "[...document.querySelectorAll('*')].some(e => (e.scrollLeft = 9, e.scrollLeft))"
    for media, width_px in (("screen", PHONE_PX), ("print", A4_PX)):
        page.emulate_media(media=media)
        assert flaws(page, file, width_px) == {} and not page.evaluate(scrolling)
    assert texts(page, "figure h3") == ["Coarser phase shifters", "Coarser attenuators"]
    assert all("Lines: theory" in key for key in texts(page, "figcaption"))


def test_overlaid_runs_keep_users_text_as_text(page, sample):
    def with_options(bench):
        bench["board"] |= {"driver": "lab:board", "options": {MARKUP: MARKUP, "long": "x" * 300}}
        return bench

    failed = {"result": {}, "status": "failed", "error": MARKUP, "bench": with_options}
    failed["warnings"] = [{"kind": "general", "message": MARKUP}]
    noted = sample(note=MARKUP, **failed)
    file = report(sample(NAMES[0], method="wiener"), sample(NAMES[1], **failed), noted)
    for width_px in (PHONE_PX, LAPTOP_PX):
        assert flaws(page, file, width_px) == {}
    labels = {f"{number}: {name}" for number, name in enumerate(NAMES, 1)}
    assert labels <= set(texts(page, "h1"))
    assert labels <= {text.removesuffix(" (unconfirmed)") for text in texts(page, "svg text")}
    assert f"3: {MARKUP}" in texts(page, "h1")
    assert [text.strip() for text in texts(page, ".notice li")] == [MARKUP, MARKUP]
    assert texts(page, "pre") == [MARKUP, MARKUP]
    assert MARKUP in map(str.strip, texts(page, ".settings dd"))
    assert texts(page, "script, img, b") == []


def test_each_check_can_fail(page, tmp_path):
    file = tmp_path / "flawed.html"
    file.write_text(
        """<!DOCTYPE html><script>console.error("oops")</script><img src="missing.png">
        <div id="twice" style="width: 400px">wide</div>
        <svg id="twice" width="340" height="200"><use href="#absent"/>
        <text x="335" y="20" font-size="6">small and cut</text></svg>"""
    )
    assert set(flaws(page, file, PHONE_PX)) == {
        *("errors", "requests", "sideways", "clashing", "dangling", "blank", "tiny", "cut")
    }
