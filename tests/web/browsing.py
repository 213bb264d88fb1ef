"""Driving a real browser."""

from contextlib import contextmanager

from tests.faults.processes import PATIENCE


@contextmanager
def tab(browser, home, width=1360, expected=(), **options):
    faults = []
    # A zone far from UTC, which the charts must not follow.
    with browser.new_context(
        viewport={"width": width, "height": 900}, timezone_id="Asia/Tokyo", **options
    ) as context:
        context.set_default_timeout(1000 * PATIENCE)
        page = context.new_page()
        page.on(
            "console", lambda message: message.type in ("error", "warning") and faults.append(message.text)
        )
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on(
            "request", lambda request: request.url.startswith((home, "data:")) or faults.append(request.url)
        )
        yield page
    assert [fault for fault in faults if not any(words in fault for words in expected)] == []


def drawn(page):
    """Waits for every chart, and returns all the text in them."""
    for chart in page.locator(".chart").all():
        chart.locator(".xtick text:visible").first.wait_for()
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]
    return " ".join(page.locator(".chart text").all_text_contents())


def point_at(page, chart, across):
    area = page.locator(f"#{chart} .nsewdrag")
    area.scroll_into_view_if_needed()
    box = area.bounding_box()
    page.mouse.move(box["x"] + across * box["width"], box["y"] + box["height"] / 2, steps=2)
