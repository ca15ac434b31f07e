from dataclasses import replace

import pytest

from neuralseq.corpus.sentence import DEPENDENCIES, Sentence
from neuralseq.corpus.span import Span
from neuralseq.errors import DataError
from neuralseq.formats.io import read


def conllu(*lines):
    return (
        "".join((line if line.startswith("#") else line.replace(" ", "\t")) + "\n" for line in lines) + "\n"
    )


RICH = conllu(
    "# sent_id = s1",
    "# text = Don't _",
    "1-2 Don't _ _ _ _ _ _ _ _",
    "1 Do do AUX _ Mood=Imp 0 root 0:root _",
    "2 n't not PART _ _ 1 advmod 1:advmod Gloss=not",
    "2.1 go go VERB _ _ _ _ 1:conj _",
    "3 _ _ SYM _ _ 1 obj 2.1:obj SpaceAfter=No",
)
BARE = conllu("1 Hà\xa0Nội _ _ _ _ _ _ _ Gloss=Hanoi")


def test_words_and_layers(file):
    rich, bare = read(file(RICH + BARE))
    assert rich == Sentence(
        ["Do", "n't", "_"],
        {"lemma": ["do", "not", "_"], "upos": ["AUX", "PART", "SYM"], "feats": ["Mood=Imp", "_", "_"]},
        heads=[0, 1, 1],
        relations=["root", "advmod", "obj"],
    )
    assert bare == Sentence(["Hà\xa0Nội"], {"feats": ["_"]})


def test_written_back_unchanged(file, written):
    text = "# newdoc\n\n" + RICH + BARE
    assert written(read(file(text))) == text


def test_spaces_for_tabs(file):
    assert read(file(RICH.replace("\t", "  "))) == read(file(RICH))


@pytest.mark.parametrize(
    ("heads", "fault"),
    [("0 3 2", "cycle"), ("2 3 1", "cycle"), ("0 1 4", "out of the range")],
)
def test_faulty_trees_are_named_by_sentence(file, heads, fault):
    rows = [f"{n} w _ _ _ _ {head} dep _ _" for n, head in enumerate(heads.split(), 1)]
    with pytest.raises(DataError, match=f"line 3: in sentence s2, .*{fault}"):
        read(file(BARE + conllu("# sent_id = s2", *rows)))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2 b _ _ _ _ 1 dep _", "expected 10 tab-separated fields, found 9"),
        ("1 b _ _ _ _ 0 root _ _", "expected word 2.*blank line missing"),
        ("2 b _ _ _ _ _ dep _ _", "the head '_' is not a number"),
        ("2 b  _ _ _ 1 dep _ _", "field 3 is empty"),
    ],
)
def test_faulty_rows_are_refused_by_line(file, row, message):
    with pytest.raises(DataError, match=f"line 2: {message}"):
        read(file(conllu("1 a _ _ _ _ 0 root _ _", row)))


def test_predicted_tags_change_only_their_field(file, written, predict):
    [sentence] = read(file(RICH))
    assert written([predict(sentence, upos=["X", "PART", "SYM"])]) == RICH.replace("AUX", "X")


def test_a_predicted_tree_replaces_the_enhanced_graph(file, written, caplog):
    [sentence] = read(file(RICH))
    parsed = replace(sentence, heads=[3, 3, 0], relations=["aux", "dep", "root"], predicted=(DEPENDENCIES,))
    assert written([parsed]) == conllu(
        "# sent_id = s1",
        "# text = Don't _",
        "1-2 Don't _ _ _ _ _ _ _ _",
        "1 Do do AUX _ Mood=Imp 3 aux _ _",
        "2 n't not PART _ _ 3 dep _ Gloss=not",
        "3 _ _ SYM _ _ 0 root _ SpaceAfter=No",
    )
    assert "DEPS and empty nodes are left out" in caplog.text


def test_other_layers_go_through_misc(file, written, predict):
    layers = {"ner": ["B-X", "I-X", "O"], "Pos": ["a|b", "c d=", "\\p"]}
    text = written([predict(read(file(RICH))[0], **layers)])
    assert "\tSpaceAfter=No|ner=O|Pos=\\\\p\n" in text
    [sentence] = read(file(text))
    assert {name: sentence.tags[name] for name in layers} == layers
    assert sentence.spans == {"ner": [Span(0, 2, "X")]}
    assert written([sentence]) == text


def test_multiword_tokens_and_documents(file):
    path = file(BARE + "# newdoc id = a b\n" + RICH + BARE + "# newdoc\n" + BARE + "# newdocs = 1\n" + BARE)
    sentences = read(path)
    assert [s.multiword_tokens for s in sentences[:2]] == [(), (Span(0, 2, "Don't"),)]
    before, first, second, third, fourth = (sentence.document for sentence in sentences)
    assert first == second == "a b"
    assert third == fourth
    assert len({before, first, third}) == 3


def parsed_raw_text(text, tokens, offsets, multiword_tokens=()):
    size = len(tokens)
    return Sentence(
        tokens,
        {"lemma": tokens, "upos": ["X"] * size},
        heads=[0, *[1] * (size - 1)],
        relations=["root", *["dep"] * (size - 1)],
        text=text,
        offsets=offsets,
        multiword_tokens=multiword_tokens,
    )


SPANISH = parsed_raw_text(
    "dame\r\n del.",
    ["da", "me", "de", "el", "."],
    [(0, 2), (2, 4), (7, 10), (7, 10), (10, 11)],
    (Span(0, 2, "dame"), Span(2, 4, "del")),
)


def test_multiword_tokens_of_raw_text_are_written(file, written):
    text = written([SPANISH], "conllu")
    assert text == conllu(
        "# sent_id = 1",
        "# text = dame del.",
        "1-2 dame _ _ _ _ _ _ _ _",
        "1 da da X _ _ 0 root _ _",
        "2 me me X _ _ 1 dep _ _",
        "3-4 del _ _ _ _ _ _ _ SpaceAfter=No",
        "3 de de X _ _ 1 dep _ _",
        "4 el el X _ _ 1 dep _ _",
        "5 . . X _ _ 1 dep _ _",
    )
    assert read(file(text))[0].multiword_tokens == SPANISH.multiword_tokens


@pytest.mark.slow
def test_raw_text_passes_the_official_validator(file, written):
    validator = pytest.importorskip("udtools.validator")
    sentences = [SPANISH, parsed_raw_text("e\u0301", ["e", "\u0301"], [(0, 1), (1, 2)])]
    for gap in ["", "  ", "\t", "\n", "\xa0", "\u2000", "\u2028", "\x85", "\u200b", " \u200e"]:
        for word in ["Vie\u0323\u0302t", "Hà\n Nội"]:
            end = len(word + gap)
            sentences.append(parsed_raw_text(f"{word}{gap}b ", [word, "b"], [(0, len(word)), (end, end + 1)]))
    path = file(written(sentences, "conllu"))
    state = validator.Validator(lang="ud", level=2, output=None).validate_files([str(path)])
    assert state.passed(), [str(incident) for incident in state.error_tracker]
