"""Streams to draw, and ways to read what a page drew."""

import json
import random
import re

from tests.streams import drifting_stream

SCRIPT = "<script>alert(1)</script>"
IMAGE = "</script><img src=x onerror=alert(2)><!--$view"

_PIXELS = """([name, part]) => [...document.querySelectorAll(`${part} canvas`)].map((canvas) => {
    const wanted = getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
    const [red, green, blue] = [1, 3, 5].map((at) => parseInt(wanted.slice(at, at + 2), 16));
    const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
    copy.drawImage(canvas, 0, 0);
    const { data } = copy.getImageData(0, 0, canvas.width, canvas.height);
    const distance = (at) => Math.hypot(data[at] - red, data[at + 1] - green, data[at + 2] - blue);
    return data.filter((alpha, at) => at % 4 === 3 && alpha > 128 && distance(at - 3) < 20).length;
})"""


def is_drawn(page, colour, part="#charts"):
    """For each chart, whether it has more than a few pixels of one of the page's colours."""
    return [count > 20 for count in page.evaluate(_PIXELS, [colour, part])]


def fits_its_width(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def view_in(path):
    return json.loads(re.search(r'<script id="view"[^>]*>(.*?)</script>', path.read_text())[1])


def five_classes(length, change):
    """From `change` on, two of the classes swap places, and the model does not know."""
    generator, names = random.Random(5), ["billing", "login", "refund", "shipping", "spam"]
    records = []
    for offset in range(length):
        place = generator.uniform(0, 5)
        truth = generator.randrange(5) if generator.random() < 0.08 else int(place)
        truth = {1: 3, 3: 1}.get(truth, truth) if offset >= change else truth
        features = {"topic": place, "length": generator.random()}
        records.append({"features": features, "label": names[truth], "prediction": names[int(place)]})
    return records


def named_like_markup(length, change):
    """Every name that a producer chooses is markup."""
    records = drifting_stream(length, [change], model=IMAGE, model_version=IMAGE, time=IMAGE + "\x1b\u202e")
    for record in records:
        record["features"][SCRIPT] = record["features"].pop("b")
        record |= {field: (IMAGE, SCRIPT)[record[field]] for field in ("label", "prediction")}
    return records


def assert_markup_is_text(page):
    card = page.inner_text("article")
    assert f"of “{SCRIPT}”" in card
    assert f"version {IMAGE}" in card
    assert r"\u001b\u202e" in card
    assert page.get_by_role("cell", name=SCRIPT, exact=True).count() == 1
    assert SCRIPT in page.inner_text("#answer")
    assert SCRIPT in page.inner_text("#charts figcaption")
    assert (page.locator("script").count(), page.locator("img").count()) == (2, 0)
