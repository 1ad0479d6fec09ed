"""The page of `check --html`, in a real browser."""

import json
import os

import pytest

from ltlguard.cli import main
from ltlguard.offline.page import document
from tests.browser import chromium_page

DRAWN = """article => {
    const middle = shape => (box => box.x + box.width / 2)(shape.getBBox());
    const lanes = [...article.querySelectorAll(".lane")], nodes = article.querySelectorAll(".node");
    const ticks = [...article.querySelectorAll(".grid, .verdict")].map(middle);
    const column = x => ticks.findIndex(tick => Math.abs(tick - x) < 1);
    return [...article.querySelectorAll(".row")].map(row => {
        const lane = lanes.findLastIndex(each => each.getBBox().y <= row.querySelector(".name").getBBox().y + 3);
        const all = (kind, x) => [...row.querySelectorAll(kind)].map(shape => column(x(shape)));
        return [`${nodes[lane].textContent}.${row.querySelector(".name").textContent}`, {
            pulses: all(".pulse", middle), bars: all(".true", bar => bar.getBBox().x), ring: all(".deciding", middle),
        }];
    });
}"""
"""For each row of a timeline: its lane and name, and the columns at which things are drawn."""


@pytest.fixture(scope="module")
def browser():
    with chromium_page() as page:
        yield page


@pytest.fixture
def show(browser, tmp_path, capsys):
    def show(trace, *options, name="trace"):
        (tmp_path / name).write_text(trace)
        assert main(["check", *options, "--html", str(tmp_path / "page.html"), str(tmp_path / name)]) in (
            0,
            1,
        )
        capsys.readouterr()
        browser.goto((tmp_path / "page.html").as_uri())
        return browser

    return show


def texts(page, selector):
    return page.locator(selector).all_text_contents()


def drawn(page, index=0):
    rows = page.locator("article").nth(index).evaluate(DRAWN)
    return {name: {kind: columns for kind, columns in row.items() if columns} for name, row in rows}


def test_events_and_a_missed_deadline(show, tmp_path):
    (spec := tmp_path / "spec.toml").write_text(
        '[properties.first]\nformula = "!ship.done W pay.done"\nper_key = true\n'
        '[properties.soon]\nformula = "G(pay.done -> F[<=5s] ship.done)"\nper_key = true\n'
    )
    trace = "time,event,key\n1,pay.done,a\n2,ship.done,b\n2.35,pay.done,b\n3,ship.done,b\n9,ship.done,a\n"
    page = show(trace, "--spec", str(spec))
    assert texts(page, "#rules td:not(:first-child)") == [*"2101", *"2100"]
    assert texts(page, "h3") == ["first for key b at 2s", "soon for key a at 6s"]
    assert drawn(page) == {"ship.done": {"pulses": [0, 2], "ring": [0]}, "pay.done": {"pulses": [1]}}
    assert drawn(page, 1) == {"pay.done": {"pulses": [0]}, "ship.done": {"pulses": [2]}}
    assert texts(page, ".tick") == ["violated", "+350ms", "+1s", "−5s", "violated", "+3s"]
    page.select_option("#rule", label="soon")
    assert texts(page, "h3") == ["soon for key a at 6s"]


def test_states_and_a_long_history(show):
    flips = "".join(f"{second},{second % 2},\n" for second in range(4, 100))
    trace = f"time,east.up,west.up\n0,1,0\n1,0,1\n2,1,\n3,,0\n{flips}100,,1\n"
    page = show(trace, "--formula", "G !(east.up & west.up)")
    assert texts(page, "h3") == ["default at 2s", "default at 100s"]
    assert drawn(page) == {"east.up": {"bars": [0, 2, 3, 5, 7], "ring": [2]}, "west.up": {"bars": [1, 2]}}
    assert drawn(page, 1)["west.up"] == {"bars": [23], "ring": [23]}
    assert ["earlier changes" in text for text in texts(page, "article")] == [False, True]


def test_values_and_events_of_one_instant(show):
    trace = "time,event,note,key\n1,a,<b>,k\n2,c,<b>,k\n2,b,x,k\n"
    page = show(trace, "--formula", 'G(b -> note != "x")')
    assert texts(page, ".holds") == ["<b>", "x"] and texts(page, "h3") == ["default for key k at 2s"]
    assert drawn(page) == {"local.b": {"pulses": [1], "ring": [1]}, "local.note": {"ring": [1]}}


def test_a_clean_run_shows_its_warnings(show):
    page = show("time,order_id,a\n1,7,1\n", "--formula", "G a")
    assert "--key order_id" in page.inner_text("#warnings") and page.is_hidden("#browser")


@pytest.mark.skipif(os.name != "posix", reason="needs any character in a file's name")
def test_text_stays_text(show, tmp_path):
    hostile = [
        "</script><script>document.title = 'owned'</script>",
        "<img src=x onerror=\"document.title = 'owned'\">",
        "<!--<script>",
        "&lt;b&gt; {data} ${1} \\u003c \u2028 \u202e ü 😀",
    ]
    words = json.dumps(" ".join(hostile), ensure_ascii=False)
    (spec := tmp_path / "spec.toml").write_text(
        f'[properties."<i>"]\nformula = "G(a <-> b)"\nper_key = true\ndescription = {words}\n',
        encoding="utf-8",
    )
    rows = [
        {"time": time, "key": key, "a": True, "b": False} for time, key in enumerate([*hostile, "\ud800"])
    ]
    page = show("\n".join(map(json.dumps, rows)), "--spec", str(spec), name="<u>")
    assert texts(page, ".key")[:-1] == hostile
    assert texts(page, "article > p")[0] == " ".join(hostile)
    assert texts(page, "#rules b") == ["<i>"] and "<u>" in page.inner_text("#title")
    assert page.title() == "ltlguard check"
    assert (page.locator("script").count(), page.locator("img, i, u").count()) == (2, 0)


def test_ten_thousand_violations(show):
    rows = "".join(f"{key},shipped,{key}\n" for key in range(10_000))
    page = show(f"time,event,key\n{rows}", "--formula", "!shipped W paid")
    assert page.inner_text("#range") == "1 to 25 of 10,000" and page.locator("*").count() < 1000
    page.click("#next")
    assert texts(page, ".key") == [str(key) for key in range(25, 50)]
    page.fill("#page", "9999")
    page.press("#page", "Enter")
    assert texts(page, ".key")[-1] == "9999" and page.is_disabled("#next")
    page.fill("#key", "777")
    assert texts(page, ".key")[:2] == ["777", "1777"] and page.inner_text("#range") == "1 to 19 of 19"


def test_past_the_limit_the_earliest_are_drawn(show, monkeypatch):
    monkeypatch.setattr(document, "MAX_VIOLATIONS", 4)
    rows = "".join(f"{100 - key},bad,{key}\n" for key in range(30))
    page = show(f"time,event,key\n{rows}", "--formula", "G !bad")
    assert texts(page, ".key") == ["29", "28", "27", "26"]
    assert texts(page, "#rules .bad") == ["Only the first 4 violations are drawn.", "30"]


@pytest.mark.parametrize(
    ("name", "message"), [("trace.csv", "would overwrite"), ("no/page.html", "cannot write")]
)
def test_a_bad_place_for_the_page_is_refused(tmp_path, capsys, name, message):
    (trace := tmp_path / "trace.csv").write_text("time,a\n1,0\n")
    assert main(["check", "--formula", "G a", "--html", str(tmp_path / name), str(trace)]) == 2
    assert message in capsys.readouterr().err and trace.read_text() == "time,a\n1,0\n"
