"""What `explain` draws, rendered by the real Graphviz and the real Mermaid."""

import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

import pytest

from ltlguard.cli import main
from ltlguard.logic import diagrams
from ltlguard.logic.table import from_table
from tests.browser import chromium_page

MERMAID = Path(sys.prefix, "node_modules/mermaid/dist/mermaid.min.js")
SPEC = """
[properties.paid_first]
formula = "!shipped W paid"

[properties.end]
formula = "G(a -> F[<=5s] b)"
"""
FIRST = ["paid_first", "q0", "satisfied", "violated", "!shipped & !paid", "shipped & !paid", "paid"]
SECOND = ["end", "idle", "pending", "violated", "!a | b", "a & !b", "!b, before 5s", "!b, at 5s", "b"]
AWKWARD = [
    '"]<b>x</b>\\&lt;',
    "_a_ __b__ *c*",
    "1. one",
    "- two",
    "`x` $$y$$ fa:fa-car",
    "\\N %% --> #35;",
    "ü end",
]


@pytest.fixture(scope="module", params=["dot", "mermaid"])
def renderer(request):
    """The format, and a function from a diagram to the labels in its picture."""
    if request.param == "dot":
        if not shutil.which("dot"):
            pytest.skip("needs Graphviz")
        yield "dot", graphviz_labels
        return
    if not MERMAID.exists():
        pytest.skip("needs Mermaid: see .ci/run")
    with chromium_page() as page:
        page.add_script_tag(path=MERMAID)
        script = """async text => {
            document.body.innerHTML = "";
            document.body.innerHTML = (await mermaid.render("picture", text)).svg;
            return [...document.querySelectorAll("g.label")].map(label => label.textContent).filter(Boolean);
        }"""
        yield "mermaid", lambda text: page.evaluate(script, text)


def graphviz_labels(text):
    done = subprocess.run(["dot", "-Tsvg"], input=text.encode(), capture_output=True, check=True)
    assert done.stderr == b""
    picture = ElementTree.fromstring(done.stdout)  # Two graphs would be two documents, and fail here.
    return [label.text for label in picture.iter("{http://www.w3.org/2000/svg}text")]


@pytest.mark.parametrize(("options", "labels"), [([], FIRST + SECOND), (["--property", "end"], SECOND)])
def test_a_spec_is_one_diagram(renderer, tmp_path, capsys, options, labels):
    form, render = renderer
    (spec := tmp_path / "spec.toml").write_text(SPEC)
    assert main(["explain", "--spec", str(spec), "--format", form, *options]) == 0
    assert Counter(render(capsys.readouterr().out)) == Counter(labels)


def test_names_stay_text(renderer):
    form, render = renderer
    automata = {
        name: from_table({"initial": name, "locations": {name: "unknown"}, "transitions": []})
        for name in AWKWARD
    }
    text = getattr(diagrams, f"as_{form}")(automata | {"a\nb\x1b": automata[AWKWARD[0]]})
    labels = [label for label in render(text) if label != "true"]
    assert Counter(labels) == Counter([*AWKWARD, *AWKWARD, "a b?", AWKWARD[0]])
