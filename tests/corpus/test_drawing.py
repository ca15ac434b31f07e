import re
import subprocess
import sys
from dataclasses import replace
from itertools import combinations
from xml.etree import ElementTree

import pytest

from neuralseq import Sentence, Span, Tree, read, to_html, to_svg, write
from neuralseq.corpus.drawing import terminal
from neuralseq.corpus.drawing.view import arc_rows
from neuralseq.corpus.sentence import view_of
from neuralseq.errors import DataError
from neuralseq.formats import pictures
from neuralseq.formats.brackets import parse_tree
from neuralseq.formats.sample import load_sample

NESTED = Sentence(
    ["Ada", "left", "New", "York", "University"],
    spans={"tag": [Span(0, 1, "PER"), Span(2, 5, "ORG"), Span(2, 4, "LOC")]},
)
HEBREW = Sentence(["Dana", "גרה", "בחיפה"], tags={"upos": ["PROPN", "VERB", "PROPN"]})


def to_terminal(sentence, **options):
    return terminal.draw(view_of(sentence), **options)


def parsed(fragment):
    """A strict parser, for which HTML's named spaces are spelt out."""
    return ElementTree.fromstring(re.sub("&(nb|en)sp;|&#8288;", "", fragment))


def texts(svg):
    return {text.text: float(text.get("x")) for text in ElementTree.fromstring(svg).findall(".//{*}text")}


def marks(sentence):
    return ["".join(mark.itertext()) for mark in parsed(to_html(sentence)).iter("mark")]


def test_nested_spans():
    assert to_terminal(NESTED) == "[Ada PER] left [[New York LOC] University ORG]"
    assert marks(NESTED) == ["AdaPER", "New YorkLOC UniversityORG", "New YorkLOC"]
    at = texts(to_svg(NESTED))
    assert at["PER"] == at["Ada"]
    assert at["New"] < at["LOC"] < at["York"] < at["ORG"] < at["University"]


def test_spans_that_cross_get_a_line_each():
    sentence = Sentence(list("abc"), spans={"tag": [Span(0, 2, "X"), Span(1, 3, "Y")]})
    assert to_terminal(sentence) == "[a b X] c\na [b c Y]"
    assert marks(sentence) == ["a bX", "b cY"]


def test_raw_text_keeps_its_spacing():
    sentence = Sentence(
        ["Hi", ",", "Ada", "!"], text="Hi,\n Ada!", offsets=[(5, 7), (7, 8), (10, 13), (13, 14)], text_start=5
    )
    assert to_terminal(sentence) == "Hi , Ada !"  # With no layer, the tokens are what there is to see.
    assert to_terminal(replace(sentence, spans={"tag": [Span(2, 3, "PER")]})) == "Hi, [Ada PER]!"


def test_tags_are_read_as_spans_unless_they_are_partial():
    assert to_terminal(Sentence(["a", "b"], tags={"tag": ["B-X", "O"]})) == "[a X] b"
    assert to_terminal(Sentence(["a", "b"], tags={"tag": ["B-X", "?"]})) == "a   b\nB-X ?"


def test_only_predicted_layers_are_drawn_if_there_are_any():
    sentence = load_sample("dev")[0]
    assert list(view_of(sentence).tags) == ["upos"]  # The tree shows `pos`.
    view = view_of(replace(sentence, predicted=("label",)))
    assert (view.label, view.tags, view.spans, view.arcs, view.tree) == (sentence.label, {}, {}, [], None)


def test_tags_align_by_display_width_and_wrap():
    sentence = Sentence(["ที่", "北京", "x", "long"], tags={"t": ["A", "B", "C", "D"]})
    assert to_terminal(sentence, width=10) == "ที่ 北京 x\nA B    C\n\nlong\nD"


def test_a_bracket_wraps_with_its_token_and_colour_takes_no_room():
    plain = "[Ada PER] left\n[[New York LOC]\nUniversity ORG]"
    assert to_terminal(NESTED, width=16) == plain
    coloured = to_terminal(NESTED, colour=True, width=16)
    assert coloured != plain == re.sub("\x1b\\[[0-9;]*m", "", coloured)


def test_crossing_arcs():
    sentence = Sentence(list("abcd"), heads=[3, 4, 0, 3], relations=["w", "x", "root", "z"])
    assert to_terminal(sentence).splitlines() == [
        "  ╭─────> w     a",
        "  │ ╭───> x     b",
        "──┴─│─┬─> root  c",
        "    ╰─┴─> z     d",
    ]
    assert {"w", "x", "root", "z"} <= texts(to_svg(sentence)).keys()


def test_no_two_arcs_overlap_in_a_row():
    for sentence in load_sample("dev"):
        arcs = view_of(sentence).arcs
        for (a, row), (b, other) in combinations(zip(arcs, arc_rows(arcs), strict=True), 2):
            assert row != other or a.ends[1] <= b.ends[0] or b.ends[1] <= a.ends[0]


def test_trees():
    tree = parse_tree("( (S (NP (N Ada)) (VP (V left) (N town))))")
    outline = "S\n├─ NP N Ada\n╰─ VP\n   ├─ V left\n   ╰─ N town"
    assert to_terminal(Sentence(list(tree.tokens), tree=tree)) == outline
    at = {text.text: float(text.get("x")) for text in parsed(tree._repr_html_()).findall(".//{*}text")}
    assert at["NP"] == at["Ada"] < at["S"] < at["VP"]
    assert at["left"] < at["VP"] < at["town"]


def test_right_to_left():
    assert parsed(to_html(HEBREW)).get("dir") == "rtl"
    at = texts(to_svg(HEBREW))
    assert at["Dana"] > at["גרה"] == at["VERB"] > at["בחיפה"]
    assert to_terminal(HEBREW) == "PROPN  Dana\nVERB   גרה\nPROPN  בחיפה"


@pytest.mark.parametrize("heads", [None, [0]])
def test_text_stays_text(heads):
    bad, shown = "<script>\"&'\x1b\x00\u202e\ud800\uffff", r"""<script>"&'\x1b\x00\u202e\ud800\uffff"""
    spans = {bad: [Span(0, 1, bad)], "other": [Span(0, 1, "X")]}
    tree = Tree((bad,), (Span(0, 1, bad),))
    sentence = Sentence([bad], {bad + "s": [bad]}, spans, heads, heads and [bad], tree, bad)
    for picture in (parsed(to_html(sentence)), ElementTree.fromstring(to_svg(sentence))):
        assert picture.find(".//{*}script") is None
        assert "".join(picture.itertext()).count(shown) >= 6
    assert to_terminal(sentence).replace("\n", "").isprintable()


def test_nothing_is_too_deep_or_too_long():
    size = 1100
    tokens, spans = [f"w{n}" for n in range(size)], [Span(n, size, "X") for n in range(size)]
    sentence = Sentence(
        tokens, spans={"tag": spans}, heads=[0] + [1] * (size - 1), tree=Tree.of(tokens, spans)
    )
    assert set(tokens) <= texts(to_svg(sentence)).keys()
    assert to_html(sentence).count("<mark") == size
    assert to_terminal(sentence, width=80).count("w1099") == 3


@pytest.mark.parametrize("name", ["html", "svg", "pretty"])
def test_pictures_are_written_and_not_read(tmp_path, name):
    path = tmp_path / f"out.{name}"
    write([Sentence([]), NESTED, HEBREW], path, format=name if name == "pretty" else None)
    page = path.read_text(encoding="utf-8")
    assert page.index("University") < page.index("בחיפה")
    assert not re.search("<script|src=|href=|url\\(|\x1b", page)
    if name == "svg":
        assert {"Ada", "Dana"} <= texts(page).keys()
    with pytest.raises(DataError, match=f"the {name} format is for looking at"):
        read(path.rename(tmp_path / "renamed"), format=name if name == "pretty" else None)


@pytest.mark.parametrize(
    ("is_tty", "no_colour", "coloured"), [(1, "", True), (1, "1", False), (0, "", False)]
)
def test_colour_is_for_a_terminal_that_wants_it(monkeypatch, capsys, is_tty, no_colour, coloured):
    monkeypatch.setattr("sys.stdout.isatty", lambda: is_tty)
    monkeypatch.setenv("NO_COLOR", no_colour)
    monkeypatch.setenv("TERM", "xterm")
    [text] = pictures.for_standard_output(pictures.PRETTY).write([NESTED], None)
    assert ("\x1b" in text) == coloured


@pytest.mark.slow
def test_sentences_and_trees_draw_themselves_with_nothing_else_imported():
    code = (
        "from neuralseq import Span, Tree\n"
        "assert '<svg' in Tree(('a',), (Span(0, 1, 'N'),))._repr_html_()\n"
        "from neuralseq import Sentence\n"
        "sentence = Sentence(['Ada'], {'tag': ['B-PER']})\n"
        "assert '<mark' in sentence._repr_html_()\n"
        "print(sentence)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[Ada PER]\n"


@pytest.mark.parametrize("draw", [to_html, to_svg])
def test_only_a_sentence_is_drawn(draw):
    with pytest.raises(DataError, match="expected a Sentence, got list"):
        draw([NESTED])
