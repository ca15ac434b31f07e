"""Tables as users bring them. The files in user_files/ are model-written, shaped like public corpora."""

import re
from dataclasses import replace
from pathlib import Path

import pytest

from neuralseq import NeuralseqError, Sentence, Span, read, score
from neuralseq.corpus.dependencies import tree_error, with_one_root
from neuralseq.corpus.schemes import BIO

FILES = Path(__file__).with_name("user_files") / "read"
TEXTS = ["Mira Holt sailed to Oslo .", "The ferry left Port Ellen at noon .", "Brightwell hired Tomas ."]
ENTITIES = [
    ("Mira Holt", "PER"),
    ("Oslo", "LOC"),
    ("Port Ellen", "LOC"),
    ("Brightwell", "ORG"),
    ("Tomas", "PER"),
]


def entities(sentences, separator=" "):
    return [(separator.join(s.tokens[e.start : e.end]), e.label) for s in sentences for e in s.spans["tag"]]


def with_predicted_spans(sentence, spans):
    tags = sentence.tags | {"tag": BIO.write(spans, len(sentence))}
    return replace(sentence, tags=tags, spans={"tag": spans}, predicted=("tag",))


@pytest.mark.parametrize(
    "name",
    [
        "uner_annotator_last.iob2",
        "global_columns.conllup",
        "tag_first.bio",
        "wikiann_prefix.txt",
        "atis",
        "atis/seq.in",
        "atis/seq.out",
        "sentence_a_row_lists.csv",
        "sentence_a_row_spaces.csv",
        "sheet.xlsx",
    ],
)
def test_files_are_read_with_no_options_and_predictions_read_back(name, caplog, file, written):
    sentences = read(FILES / name)
    assert [" ".join(sentence.tokens) for sentence in sentences] == TEXTS
    assert entities(sentences) == ENTITIES
    assert not caplog.text
    again = read(file(written([with_predicted_spans(s, [Span(1, 3, "LOC")]) for s in sentences])))
    assert entities(again) == [("Holt sailed", "LOC"), ("ferry left", "LOC"), ("hired Tomas", "LOC")]


@pytest.mark.parametrize(
    "name",
    [
        "global_columns.conllup",
        "plus_mwt.conllup",
        "wikiann_prefix.txt",
        "klue_comments.tsv",
        "pipe_even.iob",
        "word_underscore_tag.txt",
        "sentence_a_row_lists.csv",
        "sentence_a_row_spaces.csv",
    ],
)
def test_files_are_written_back_unchanged(name, written):
    assert written(read(FILES / name)).rstrip() == (FILES / name).read_text().rstrip()


# The column to learn


def test_an_annotator_who_signs_only_the_entities_is_no_label(file, caplog):
    [sentence] = read(file("1\tAda\tB-PER\t-\tann\n2\tleft\tO\t-\t-\n3\tOslo\tB-LOC\t-\tann\n"))
    assert entities([sentence]) == [("Ada", "PER"), ("Oslo", "LOC")]
    assert not caplog.text


@pytest.mark.parametrize("rows", ["a DT NN\nb NN NN\n", "a B-X O\nb O O\n", "a B-X ?\nb O ?\n"])
def test_a_prediction_that_never_varies_is_still_the_last_column(file, rows):
    assert read(file(rows, "data.conll"))[0].tags["tag"] == [row.split()[-1] for row in rows.splitlines()]


def test_a_constant_column_after_plain_labels_is_passed_over_with_a_warning(file, caplog):
    assert read(file("a\tDT\tweb\nb\tNN\tweb\n"))[0].tags["tag"] == ["DT", "NN"]
    assert "column 3 never varies within a sentence" in caplog.text


def test_a_column_that_varies_only_late_is_pointed_out(file, caplog):
    read(file("a\tB-X\tok\nb\tO\tok\n\n" * 700 + "a\tB-X\tok\nb\tO\tbad\n"))
    assert "line 2101: 'column3' varies here" in caplog.text


def test_bare_labels_may_come_before_the_tokens(file):
    assert entities(read(file("PER\tAda\nO\tleft\nO\tus\n"))) == [("Ada", "PER")]


def test_ids_before_the_tokens_are_skipped(file):
    [sentence] = read(file("".join(f"d1\t{n}\t{word}\tB-X\n" for n, word in enumerate("abcd"))))
    assert (sentence.tokens, list(sentence.tags)) == (list("abcd"), ["tag"])


def test_plain_tags_before_the_tokens_are_pointed_out(file, caplog):
    read(file("".join(f"NN\tn{n}\nVB\tv{n}\n\n" for n in range(100))))
    assert "--columns tag,word" in caplog.text


def test_a_column_of_heads_is_pointed_out(file, caplog):
    read(file("".join(f"w{n}\tN\t{head}\td{n}\n" for n, head in enumerate([2, 0, 2, 5, 3]))))
    assert (
        "column 3 could hold dependency heads. To read trees, give --columns word,_,head,deprel"
        in caplog.text
    )


def test_any_heading_above_span_tags_makes_a_header(file):
    [sentence] = read(file("TOKEN\tNE-COARSE\nAda\tB-pers\nleft\tO\n"))
    assert (sentence.tokens, list(sentence.tags)) == (["Ada", "left"], ["NE-COARSE", "tag"])


@pytest.mark.parametrize(
    ("name", "cause", "setting", "expected"),
    [
        ("remarks_last.tsv", "column 2 holds span tags, but column 3", "word,tag,_", "PER LOC PER"),
        ("layered_columns.iob2", "only column 4 is learned", "word,tag,tag,tag", "ORG LOC PER"),
        ("germeval_outer_inner.tsv", "only column 4 is learned", "_,word,tag,tag", "PER ORG LOC PER LOC"),
        ("thai_lst20.txt", "column 3 holds span tags, but column 4", "word,_,tag,_", "LOC LOC"),
    ],
)
def test_ambiguous_columns_get_the_setting_for_each_reading(caplog, name, cause, setting, expected):
    read(FILES.with_name("ambiguous") / name)
    assert cause in caplog.text
    settings = re.findall(r"--columns (\S+) \(in training, data.columns=\[\1\]\)", caplog.text)
    assert settings[0] == setting
    assert len(settings) > 1
    caplog.clear()
    readings = [read(FILES.with_name("ambiguous") / name, columns=names.split(",")) for names in settings]
    assert [label for _, label in entities(readings[0])] == expected.split()
    assert "--columns" not in caplog.text


@pytest.mark.parametrize("rows", ["Ada NNP B-NP B-PER\nleft VBD B-VP O\n", "Ada B-PER B-PER\nleft O B-PER\n"])
def test_chunks_and_predictions_are_not_ambiguous(file, caplog, rows):
    assert read(file(rows))[0].spans["tag"]
    assert not caplog.text


def test_klue_comments():
    sentences = read(FILES / "klue_comments.tsv")
    assert list(map(len, sentences)) == [6, 6]
    assert entities(sentences, "") == [("서울", "LC"), ("부산", "LC")]


def test_word_pieces_are_not_comments(file):
    assert read(file("sail\tO\n##ing\tO\n##\tO\n"))[0].tokens == ["sail", "##ing", "##"]


@pytest.mark.parametrize(
    "text",
    [
        "-DOCSTART- O\n\na O\n\nb O\n-DOCSTART- O\nc O\n",
        "# newdoc id = 1\na O\n\nb O\n\n# newdoc\nc O\n",
        "doc,sentence,word,tag\nx,1,a,O\n,2,b,O\ny,1,c,O\n",
    ],
)
def test_documents(file, text):
    first, second, third = (sentence.document for sentence in read(file(text)))
    assert first == second != third
    assert None not in (first, third)


# Notations of span tags


@pytest.mark.parametrize(
    ("name", "tags"), [("tags_underscore.conll", "O B_LOC I_LOC"), ("tags_suffix.conll", "O LOC-B LOC-I")]
)
def test_other_notations_mark_spans_and_get_their_predictions(name, tags, written, file, caplog):
    gold = read(FILES / name)
    assert entities(gold) == [("Mira Olsen", "PER"), ("Porto", "LOC"), ("Tom", "PER"), ("San Remo", "LOC")]
    assert not caplog.text
    text = written([with_predicted_spans(gold[0], [Span(1, 3, "LOC")])])
    assert [line.split()[-1] for line in text.splitlines()[:3]] == tags.split()
    assert entities(read(file(text))) == [("Olsen visited", "LOC")]


def test_bare_labels_are_spans_unless_turned_off(written):
    path = FILES / "bare_io_fewnerd.txt"
    gold, plain = read(path), read(path, plain_labels=True)
    assert [text for text, _ in entities(gold)] == [text for text, _ in ENTITIES]
    assert entities(gold)[0][1] == "person-other"
    assert written([with_predicted_spans(gold[0], [Span(0, 2, "x")])]).startswith("Mira\tperson-other\tx\n")
    assert not any(sentence.spans for sentence in plain)
    assert "f1" not in score(plain, plain)["layers"]["tag"]


@pytest.mark.parametrize("tags", ["O V D N P O A N", "N_S V_S N_S", "O O O B-PER LOC", "O O O B-PER B_LOC"])
def test_other_tags_stay_plain(file, tags):
    assert read(file("".join(f"w{n}\t{tag}\n" for n, tag in enumerate(tags.split()))))[0].spans == {}


@pytest.mark.parametrize(
    "tags",
    ["PER_B PER_I - -", "B-PER I-PER _ _", "B_PER E_PER O ?", "PER PER O O O ?", "B_PER I_PER O {O,B_X}"],
)
def test_notations_with_other_outsides_and_partial_tags(file, tags):
    [sentence] = read(file("".join(f"w{n}\t{tag}\n" for n, tag in enumerate(tags.split()))))
    assert (sentence.tags["tag"], sentence.spans["tag"]) == (tags.split(), [Span(0, 2, "PER")])


@pytest.mark.parametrize("name", ["tags_underscore.conll", "tags_suffix.conll", "bare_io_fewnerd.txt"])
def test_a_model_that_learned_the_tags_as_plain_labels_is_written_and_scored(name, predict, written):
    gold = read(FILES / name)
    predicted = [predict(sentence, tag=sentence.tags["tag"]) for sentence in gold]
    assert all(line.split()[1] == line.split()[2] for line in written(predicted).splitlines() if line)
    for system in (predicted, [with_predicted_spans(s, s.spans["tag"]) for s in gold]):
        scores = score(gold, system)["layers"]["tag"]
        assert (scores["f1"], scores["strict"]["f1"], scores["accuracy"]) == (100, 100, 100)


# Tags that are joined to words


def test_joined_tags():
    first, _ = read(FILES / "pipe_even.iob")
    assert (first.tokens[0], first.tags["column2"][0], first.spans["tag"][0]) == (
        "Mira",
        "NNP",
        Span(0, 2, "PER"),
    )
    assert list(read(FILES / "pipe_even.iob", columns=["word", "pos", "ner"])[0].tags) == ["pos", "ner"]
    sentences = read(FILES / "word_underscore_tag.txt")
    assert list(map(len, sentences)) == [5, 6, 3]
    assert sentences[0].tags == {"tag": ["NNP", "VBD", "TO", "NNP", "."]}


def test_tags_joined_by_bars_are_no_table_of_sentences(file):
    sentences = read(file("So|RB|O Ada|NNP|B-PER Holt|NNP|I-PER left|VBD|O\nI|PRP|O can|MD|O go|VB|O\n"))
    assert entities(sentences) == [("Ada Holt", "PER")]


def test_underscores_and_bars_that_join_no_tags(file):
    assert read(file("Hà_Nội là thủ_đô\nsinh_viên đại_học\n"))[0].tags == {}
    assert read(file("Ada|NNP|B-PER\nleft|VBD|O\n\nBob|NNP|B-PER\n"))[0].tokens == ["Ada", "left"]
    assert read(file("Hà_Nội_NP là_V thủ_đô_N ._CH\n"))[0].tokens == ["Hà_Nội", "là", "thủ_đô", "."]


def test_thai_best():
    sentences = read(FILES / "thai_best.txt")
    assert list(map(len, sentences)) == [5, 3, 3]
    assert sentences[0].tokens[3] == " "
    assert entities(sentences) == [("เชียงใหม่", "NE")]


def test_verse_runs_over_lines_and_names_do_not(file):
    sentences = read(file("<POEM>ฉัน|<NE>ลาว</NE>|\nไป|</POEM>|มา|\n"), format="segmented")
    assert [s.tags["tag"] for s in sentences] == [["B-POEM", "I-POEM|B-NE"], ["B-POEM", "O"]]
    with pytest.raises(NeuralseqError, match="line 1: <NE> is not closed"):
        read(file("ฉัน|<NE>ลาว|\nไป|</NE>|\n"), format="segmented")


# Trees


def test_lemmas_in_leaves_are_not_tokens(file, written):
    [sentence] = read(FILES / "leaf_with_lemma.tbf")
    assert sentence.tokens == ["Los", "barcos", "llegan", "."]
    assert sentence.tags["pos"] == ["da0mp0", "ncmp000", "vmip3p0", "Fp"]
    assert "(ncmp000 barcos barco)" in written([sentence])
    assert len(read(file("(S (NP the dog) (VP ate it))\n"))[0]) == 4


def test_several_roots_are_read_and_scored(caplog):
    sentences = read(FILES / "several_roots.conll")
    assert [sentence.heads for sentence in sentences] == [[2, 0, 0], [2, 0]]
    assert "line 1: there are several roots" in caplog.text
    assert score(sentences, sentences, target="dependencies")["score"] == 100


@pytest.mark.parametrize(
    ("heads", "tree"), [([2, 0, 0], [2, 0, 2]), ([0, 3, 0], [3, 3, 0]), ([0, 1], [0, 1])]
)
def test_several_roots_are_joined_under_the_busiest(heads, tree):
    assert with_one_root(heads) == tree
    assert tree_error(tree) is None


# CoNLL-U Plus


def test_conllu_plus_with_multiword_tokens(written):
    [sentence] = read(FILES / "plus_mwt.conllup")
    assert (sentence.tokens, sentence.heads) == (["Vive", "de", "el", "Ebro"], [0, 4, 4, 1])
    assert (entities([sentence]), sentence.multiword_tokens) == ([("Ebro", "LOC")], (Span(1, 3, "del"),))
    plain = written([sentence], "conllu")
    assert "global.columns" not in plain
    assert plain.endswith("4\tEbro\tEbro\tPROPN\t_\t_\t1\tobl\t_\tne=B-LOC\n\n")


def test_conllu_plus_columns_in_any_order_and_without_ids(file, written, predict):
    text = "# global.columns = FORM X:MWE UPOS\n# sent_id = 1\n#up\t1:VPC\tADP\nit\t*\tPRON\n\n"
    [sentence] = read(file(text))
    assert (sentence.tokens, sentence.tags["x:mwe"]) == (["#up", "it"], ["1:VPC", "*"])
    assert written([sentence]) == text
    assert written([predict(sentence, lemma=["a", "b"], ner=["B-X", "O"])]).splitlines()[::2][:2] == [
        "# global.columns = FORM X:MWE UPOS LEMMA NEURALSEQ:NER",
        "#up\t1:VPC\tADP\ta\tB-X",
    ]


def test_any_sentence_is_written_as_conllu_plus(file, written):
    sentence = Sentence(
        ["a", "b"], {"feats": ["_", "_"], "tag": ["X", "Y"], "Odd name": ["1", "2"]}, heads=[2, 0]
    )
    text = written([sentence], "conllup")
    assert text.startswith(
        "# global.columns = ID FORM LEMMA UPOS XPOS FEATS HEAD DEPREL DEPS MISC NEURALSEQ:TAG\n"
    )
    assert read(file(text)) == [sentence]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# global.columns = ID NER\n1\tO\n", "line 1: global.columns must name FORM"),
        ("# global.columns = ID FORM NER\n1\ta\n", "line 2: expected the 3 fields"),
        (
            "# global.columns = ID FORM\n1\ta\n\n# global.columns = FORM ID\n",
            "line 4: global.columns differs",
        ),
    ],
)
def test_faulty_conllu_plus(file, text, message):
    with pytest.raises(NeuralseqError, match=message):
        read(file(text))
