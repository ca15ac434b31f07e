"""The rules of brat, WebAnno TSV, PubTator, inline XML and Label Studio's CSV."""

import json
from dataclasses import replace

import pytest

from neuralseq import Limits, Sentence, Span, read, write
from neuralseq.errors import ConfigError, DataError

TEXT = "Ada left New\nYork. Bo saw the red and blue ships.\n"
ANN = (
    "T1\tPER 0 3\tAda\nT2\tLOC 9 12;13 17\tNew York\nT7\tSHIP 30 33;43 48\tred ships\n"
    "R1\tLeft Arg1:T1 Arg2:T2\t\n#1\tAnnotatorNotes R1\tsure?\nA1\tFamous T1\n"
)


def entities(sentences, layer="tag"):
    return [(s.text_of(span), span.label) for s in sentences for span in s.spans[layer]]


# brat


@pytest.fixture
def pair(file):
    return lambda text=TEXT, annotations=ANN: (file(text, "a.txt"), file(annotations, "a.ann"))[1]


def test_brat_reports_what_a_layer_cannot_hold(pair, caplog):
    sentences = read(pair())
    assert [s.text for s in sentences] == ["Ada left New\nYork.", "Bo saw the red and blue ships."]
    assert entities(sentences) == [("Ada", "PER"), ("New\nYork", "LOC"), ("red", "SHIP"), ("ships", "SHIP")]
    assert (sentences[1].source.line, sentences[1].spans["tag"][0].start_char) == (2, 30)
    for warning in ("line 3: a discontinuous", "line 4: relations", "line 5: notes", "line 6: attributes"):
        assert warning in caplog.text


def test_brat_is_written_back_unchanged(pair, tmp_path):
    write(read(pair()), tmp_path / "out", format="brat")
    assert (tmp_path / "out/a.txt").read_text() == TEXT
    assert (tmp_path / "out/a.ann").read_text() == ANN.replace("\t\n", "\n")


def test_a_prediction_keeps_what_refers_to_its_unchanged_spans(pair, predict, tmp_path, caplog):
    first, second = read(pair())
    predicted = [predict(first, ner=["B-PER", "O", "B-GPE", "I-GPE", "O"]), predict(second, ner=["O"] * 8)]
    write(predicted, tmp_path / "b.ann")
    assert (
        tmp_path / "b.ann"
    ).read_text() == "T1\tPER 0 3\tAda\nA1\tFamous T1\nT3\tGPE 9 12;13 17\tNew York\n"
    assert "as its span has changed (and 1 more" in caplog.text


@pytest.mark.parametrize("text", ["a\r\nAda", "a\nAda", "\ufeffa\nAda"])
def test_brat_offsets_count_what_the_text_had_when_it_was_annotated(pair, text):
    assert entities(read(pair(text, "T1\tX 3 6\tAda\n"))) == [("Ada", "X")]


def test_brat_offsets_in_utf16_stay_so(pair, predict, tmp_path):
    [sentence] = read(pair("😀 Ada left", "T1\tX 3 6\tAda\n"))
    write([predict(sentence, tag=["O", "O", "B-Y"])], tmp_path / "b.ann")
    assert (tmp_path / "b.ann").read_text() == "T2\tY 7 11\tleft\n"


def test_any_sentences_become_one_brat_pair_for_each_document(tmp_path):
    sentence = Sentence(["Ada", "left"], spans={"ner": [Span(0, 1, "PER")]})
    write(
        [replace(sentence, document=name) for name in ("../x", "../x", "y/x")], tmp_path / "o", format="brat"
    )
    assert sorted(path.name for path in (tmp_path / "o").iterdir()) == [
        "x-2.ann",
        "x-2.txt",
        "x.ann",
        "x.txt",
    ]
    assert (tmp_path / "o/x.ann").read_text() == "T1\tPER 0 3\tAda\nT2\tPER 9 12\tAda\n"
    assert entities(read(tmp_path / "o")) == [("Ada", "PER")] * 3


def test_brat_annotates_a_text_in_place_and_replaces_no_other(file, predict, tmp_path):
    path = file("Hi.  Ada\nleft.\n", "a.txt")
    first, second = read(path, split="sentences")
    write([first, predict(second, tag=["B-X", "O", "O"])], tmp_path / "a.ann")
    assert (path.read_text(), (tmp_path / "a.ann").read_text()) == ("Hi.  Ada\nleft.\n", "T1\tX 5 8\tAda\n")
    with pytest.raises(DataError, match=r"b\.txt has another text"):
        write(read(file("Ada\tB-X\n", "b.txt")), tmp_path / "b.ann")
    with pytest.raises(ConfigError, match="several files"):
        write([first], "-", format="brat")


def test_brat_refusals(pair, file):
    with pytest.raises(DataError, match=r"a\.ann, line 2: .*covers 'left', but its text is 'Bo'"):
        read(pair(TEXT, "T1\tPER 0 3\tAda\nT2\tPER 4 8\tBo\n"))
    with pytest.raises(DataError, match="line 1: expected an annotation"):
        read(pair(TEXT, "T1\tPER 0\tAda\n"))
    with pytest.raises(DataError, match="need their text"):
        read(file(ANN, "alone.ann"))
    with pytest.raises(DataError, match=r"a\.txt, line 1: over the limit of 20 characters"):
        read(pair(TEXT, ""), limits=Limits(line=20))
    with pytest.raises(DataError, match=r"a\.txt, line 2: over the limit of 7 tokens"):
        read(pair(TEXT, ""), limits=Limits(sentence=7))


# WebAnno TSV

WEBANNO = r"""#FORMAT=WebAnno TSV 3.3
#T_SP=de.tudarmstadt.ukp.dkpro.core.api.lexmorph.type.pos.POS|PosValue
#T_SP=webanno.custom.Thing|identifier|kind
#T_RL=webanno.custom.Link|role|BT_webanno.custom.Thing


#Text=😀 a\_b
#Text=Oslo-bound
1-1 0-2 😀 SYM _ _ _ _
1-2 3-6 a\_b NN *[1]|*[2] A\_1[1]|B[2] r 1-3
1-3 7-17 Oslo-bound JJ _ _ _ _
1-3.1 7-11 Oslo _ *[1] A\_1[1] _ _

#Sentence.id=s2
#Text=\_
2-1 18-19 \_ _ * * _ _
"""


def test_webanno(file, caplog):
    rows = (line if line.startswith("#") else line.replace(" ", "\t") for line in WEBANNO.splitlines())
    first, second = sentences = read(file("\n".join(rows)))
    assert (first.tokens, second.tokens) == (["😀", "a_b", "Oslo", "-bound"], ["_"])
    assert first.tags["pos"] == ["SYM", "NN", "JJ", "JJ"]
    assert (
        entities(sentences)
        == entities(sentences, "thing")
        == [("a_b\nOslo", "A_1"), ("a_b", "B"), ("_", "Thing")]
    )
    assert second.offsets == [(17, 18)]
    assert "line 10: the links, relations or details of 'Link' are not read" in caplog.text


def test_a_short_webanno_row_is_refused(file):
    with pytest.raises(DataError, match="line 4: expected 5 columns, found 4"):
        read(file("#FORMAT=WebAnno TSV 3.2\n#T_SP=a.B|c|d\n#Text=x\n1-1\t0-1\tx\t_\n"))


# PubTator


def test_pubtator(file, caplog):
    text = (
        '1|t|On "flu".\n1|a|It is bad. Rest helps.\n1\t3\t8\t flu \tDisease\n1\tCID\tD1\tD2\n2|t|Cold\n2|a|\n'
    )
    sentences = read(file(text))
    assert [(s.document, s.source.line) for s in sentences] == [("1", 1), ("1", 2), ("1", 2), ("2", 5)]
    assert entities(sentences) == [('"flu"', "Disease")]
    assert "line 4: a relation" in caplog.text
    assert entities(read(file("1|t|A. \n1|a|Flu. \n1\t3\t6\tFlu\tX \n"))) == [("Flu", "X")]
    with pytest.raises(DataError, match="line 7: expected ID"):
        read(file(text + "1\t0\t2\tOn\tX\n"))


# Inline XML


@pytest.mark.parametrize(
    "text",
    [
        "<PER>Ada</PER> left AT&T .\n<PER>Bo</PER> too .\n",
        "<enamex type=PER>Ada</ENAMEX> left AT&amp;T .\n<ENAMEX\n TYPE='PER'>Bo</ENAMEX> too .\n",
        '<b_enamex type="PER">Ada<e_enamex> left AT&#38;T .\n<b_enamex type="PER">Bo<e_enamex> too .\n',
        "<START:PER> Ada <END> left AT&T .\n<START:PER> Bo <END> too .\n",
        "<DOC>\n<DOCNO> 7 </DOCNO>\n<p>\n<PER>Ada</PER> left\nAT&T .\n<p>\n<PER>Bo</PER> too .\n</DOC>\n",
        '<?xml version="1.0"?>\n<!-- <PER>\n-->\n<text><s><name type="PER">Ada</name> <hi>left</hi>\n'
        '<![CDATA[AT&T]]> .</s><s><name type="PER"><w>Bo</w></name><w>too</w><pc>.</pc></s></text>',
    ],
)
def test_notations_of_inline_spans(file, text):
    sentences = read(file(text))
    assert [s.tokens for s in sentences] == [["Ada", "left", "AT&T", "."], ["Bo", "too", "."]]
    assert entities(sentences) == [("Ada", "PER"), ("Bo", "PER")]


def test_nested_elements_and_documents(file):
    document = "<DOC>\nThe <ORG><LOC>Oslo</LOC> Bank</ORG> <unk> .\n<MISC>Nordic</MISC> too .\n</DOC>\n"
    sentences = read(file(document * 2))
    assert sentences[0].tags["tag"] == ["O", "B-ORG|B-LOC", "I-ORG", "O", "O"]
    assert [s.document[-2:] for s in sentences] == ["#1", "#1", "#2", "#2"]


def test_a_declared_encoding_is_not_guessed(file, caplog):
    text = '<?xml version="1.0" encoding="ISO-8859-1"?>\n<s>To <ne>Tromsø</ne></s>'
    assert entities(read(file(text.encode("latin-1")))) == [("Tromsø", "ne")]
    assert not caplog.text


def test_entities_that_a_file_defines_are_not_expanded(file, caplog):
    secret = file("hidden", "secret.txt")
    levels = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">\n' for n in range(9))
    text = f'<!DOCTYPE s [\n<!ENTITY e0 SYSTEM "{secret}">\n{levels}]>\n<s><ne>a</ne> &e9; &e0;</s>'
    assert [s.text for s in read(file(text))] == ["a &e9; &e0;"]
    assert "&e9;: an entity that XML and HTML do not define" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("<NE>a</NE> b\n<NE>c\nd\n", "line 2: <NE> is not closed"),
        ("<NE>a <X>b</NE> c</X> d\n", "line 1: found </NE>, but expected the end of <X>"),
        ("<NE>a</NE> b\nc</NE> d\n", "line 2: .*a start tag before it"),
        ("<NE>a</NE> b\n<!-- c\nd\n", "line 2: a comment.* is never closed"),
        ('<?xml version="1.0"?>\n<collection>\n<infon key="a">b</infon>\n</collection>', "BioC"),
        (
            '<all>\n<item text="Ada">\n<entity from="0" to="3"/>\n</item>\n</all>',
            "XML without inline elements",
        ),
    ],
)
def test_xml_refusals(file, text, message):
    with pytest.raises(DataError, match=message):
        read(file(text))


# Label Studio


@pytest.mark.parametrize("separator", ",;\t")
def test_label_studio_csv(file, written, caplog, separator):
    spans = '"[{""start"":0,""end"":3,""labels"":[""PER""]}]"'
    rows = [
        ["annotation_id", "annotator", "body", "id", "ner"],
        ["1", "1", '"Ada\nleft"', "1", spans],
        ["2", "2", '"Ada\nleft"', "1", ""],
        ["3", "1", "No one", "2", ""],
    ]
    sentences = read(file("\n".join(map(separator.join, rows))))
    assert [(s.tags["tag"], s.source.line) for s in sentences] == [(["B-PER", "O"], 2), (["O", "O"], 6)]
    assert "line 4: a task has several annotations" in caplog.text
    assert json.loads(written(sentences[:1]))["label"] == [{"start": 0, "end": 3, "labels": ["PER"]}]


@pytest.mark.parametrize(
    "text", ['text,label\n  a b c,"[[2, 3, ""X""]]"\n', 'id, text, label\n1, a b c, "[[0, 1, ""X""]]"\n']
)
def test_offsets_count_the_spaces_before_a_text_unless_they_are_padding(file, text):
    assert entities(read(file(text))) == [("a", "X")]


def test_a_span_with_as_many_words_as_its_text_is_not_taken_for_tags(file):
    assert entities(read(file("text,label\nAda left us,\"[(0, 3, 'PER')]\"\n"))) == [("Ada", "PER")]
