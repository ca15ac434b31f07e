import json
import logging

import pytest

from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.span import Span
from neuralseq.errors import DataError
from neuralseq.formats.checks import check_training_data
from neuralseq.formats.io import read
from neuralseq.formats.labels import near_duplicates
from neuralseq.formats.sample import load_sample
from neuralseq.formats.splits import Splits

TAG_SETS = {
    "penn": "CC CD DT EX FW IN JJ JJR JJS LS MD NN NNS NNP NNPS PDT POS PRP PRP$ RB RBR RBS RP SYM TO UH VB "
    "VBD VBG VBN VBP VBZ WDT WP WP$ WRB -LRB- -RRB- , . : `` ''",
    "phrases": "S SBAR SBARQ SINV SQ ADJP ADVP CONJP NP NX PP PRN PRT QP VP WHADJP WHADVP WHNP WHPP",
    "upos": "ADJ ADP ADV AUX CCONJ DET INTJ NOUN NUM PART PRON PROPN PUNCT SCONJ SYM VERB X",
    "relations": "acl advcl advmod amod nmod nummod ccomp xcomp nsubj csubj nsubj:pass csubj:pass nsubjpass "
    "csubjpass obj iobj obl obl:tmod obl:lmod nmod:tmod nmod:npmod",
    "stts": "VVFIN VAFIN VMFIN VVINF VAINF VVIMP APPR APPO APPRART PTKANT PTKA PPOSS PPOSAT PRELS PRELAT",
    "positional": "n-s---mn- n-s---ma- n-p---mn- -ns---mn- PD------- Pd------- Ncmsn Ncfsn Ncmsan",
    "case": "N n Np NP Nc NC",
    "features": "Case=Nom|Number=Sing Case=Nom|Number=Plur Person=1 Person=2 Gender=Masc Gender=Fem",
}
NAME_SETS = {
    "entities": "PER PERderiv PERpart LOC LOCderiv LOCpart ORG NORP GPE DATE TIME GENE GENRE ART ARTIST",
    "roles": "ARG0 ARG1 ARG2 C-ARG1 R-ARG1 ARGM-TMP ARGM-MNR ARGM-MOD ARGM-ADV ARGM-ADJ",
    "slots": "fromloc.city_name toloc.city_name depart_time.time depart_date.year cell_line cell_type",
    "classes": "0 1 2 10 -1 +1 male female positive negative",
}


@pytest.fixture
def check(caplog):
    """Return a function that runs the check, and returns its lines of information and its warnings."""

    def run(train, dev=(), test=(), targets=("tag",), **options):
        caplog.clear()
        with caplog.at_level(logging.INFO, "neuralseq"):
            check_training_data(Splits(train, list(dev), list(test)), targets, **options)
        return [[r.message for r in caplog.records if r.levelname == level] for level in ("INFO", "WARNING")]

    return run


def tagged(text, layer="tag"):
    tokens, tags = zip(*(item.split("/") for item in text.split()), strict=True)
    return Sentence(list(tokens), {layer: list(tags)})


def numbered(count, length, prefix="w"):
    return [tagged(f"{prefix}{n}/N" + " goes/V" * (length - 1)) for n in range(count)]


def test_it_says_what_is_learned(check, file):
    text = "Hi\tUH\tO\n\nAda\tN\tB-PER\nKing\tN\tI-PER\nmet\tV\tO\nBo\tN\tB-PER\nin\tP\tO\nOslo\tN\tB-LOC\n"
    assert check(read(file(text, "a.conll"))) == [
        [
            "Learning tag from 2 sentences, 7 tokens",
            "  tag, column 3 of a.conll: 3 spans in BIO, 2 labels: PER (2), LOC (1)",
            "  Example: [Ada King PER] met [Bo PER] in [Oslo LOC]",
        ],
        [],
    ]


@pytest.mark.parametrize(
    ("name", "text", "target", "origin"),
    [
        ("a.csv", "word,ner,pos\nAda,B-PER,N\nsat,O,V\n", "ner", "column 2"),
        ("a.csv", "word,pos,ner\nAda,N,B-PER\nsat,V,O\n", "tag", "column 3 (ner)"),
        ("a.conllup", "# global.columns = ID FORM X:NE\n1\ta\tB-X\n2\tb\tO\n", "tag", "column 3 (X:NE)"),
        ("a.jsonl", json.dumps({"tokens": ["a", "b"], "tags": ["N", "V"]}), "tag", "field 'tags'"),
        (
            "a.conllu",
            "1\tA\ta\tDET\t_\t_\t2\tdet\t_\t_\n2\tb\tb\tX\t_\t_\t0\troot\t_\t_\n",
            "upos",
            "column 4 (UPOS)",
        ),
    ],
)
def test_it_says_where_a_target_comes_from(check, file, name, text, target, origin):
    assert check(read(file(text, name)), targets=[target])[0][1].startswith(
        f"  {target}, {origin} of {name}:"
    )


def test_thousands_of_labels_take_one_short_line(check):
    information, warnings = check([tagged(f"w/L{n}") for n in range(3000)])
    assert information[1].endswith("3,000 labels: L0 (1), L1 (1), L2 (1), L3 (1), L4 (1), and 2,995 more")
    assert warnings == []


@pytest.mark.parametrize("layer", ["tag", "upos", "pos", "dependencies", "tree", "label"])
def test_the_sample_raises_no_alarm(check, layer):
    information, warnings = check(*map(load_sample, ("train", "dev")), targets=[layer])
    assert len(information) == 3
    assert [warning for warning in warnings if "that train lacks" not in warning] == []


@pytest.mark.parametrize(
    ("sentence", "target", "message"),
    [
        (tagged("a/kim b/kim"), "tag", "is 'kim' for every labelled token"),
        (tagged("a/N b/?"), "tag", "is 'N' for every labelled token"),
        (tagged("a/O b/O"), "tag", "marks no spans"),
        (Sentence(["a"], spans={"tag": []}), "tag", "marks no spans"),
        (Sentence(["a"], label="good"), "label", "is 'good' for every sentence"),
    ],
)
@pytest.mark.parametrize("quiet", [False, True])
def test_a_target_with_one_label_is_refused(check, sentence, target, message, quiet):
    with pytest.raises(DataError, match=f"only one label: it {message}"):
        check([sentence], targets=[target], quiet=quiet)


@pytest.mark.parametrize(
    "sentence",
    [
        tagged("a/B-DISEASE b/O"),
        tagged("a/B b/I"),
        tagged("a/? b/?"),
        tagged("a/{N,V} b/N"),
        Sentence(["a", "b"], heads=[2, 0]),
        Sentence(["a", "b"], heads=[2, 0], relations=["_", "_"]),
        Sentence(["a", "b"], spans={"words": [Span(0, 2, "word")]}),
    ],
)
def test_one_label_with_a_structure_is_accepted(check, sentence):
    information, warnings = check([sentence], targets=sentence.layers)
    assert (len(information), warnings) == (3, [])


def test_a_treebank_may_leave_a_layer_empty(check):
    train = [Sentence(["a", "b"], {"upos": ["N", "V"], "xpos": ["_", "_"]}, heads=[2, 0])]
    [warning] = check(train, targets=["upos", "xpos", "dependencies"])[1]
    assert "layer 'xpos' has only one label" in warning
    with pytest.raises(DataError, match=r"'xpos' has only one label.*set target="):
        check(train, targets=["upos", "xpos"])


def test_quiet_logs_nothing(check):
    assert check(numbered(2, 9), numbered(2, 9), quiet=True) == [[], []]


@pytest.mark.parametrize("are_names", [False, True])
@pytest.mark.parametrize(
    ("rarer", "commoner"),
    [
        ("Per", "PER"),
        ("nn", "NN"),
        ("PER ", "PER"),
        ("PE\u200bR", "PER"),
        ("work of art", "WORK_OF_ART"),
        ("L0C", "LOC"),
        ("L\u041eC", "LOC"),
        ("\uff2cOC", "LOC"),
        ("cafe\u0301", "caf\xe9"),
        ("ORGANISATION", "ORGANIZATION"),
        ("PERSON", "PER"),
        ("PERSN", "PERSON"),
        ("LOCATIONS", "LOCATION"),
        ("prodact", "product"),
        ("NUON", "NOUN"),
    ],
)
def test_near_duplicates(rarer, commoner, are_names):
    assert near_duplicates({rarer: 1, "MISC": 9, commoner: 20}, are_names=are_names) == [(rarer, commoner)]


@pytest.mark.parametrize("name", [*TAG_SETS, *NAME_SETS])
def test_a_real_tag_set_has_no_near_duplicates_however_rare_a_label_is(name):
    labels = (TAG_SETS | NAME_SETS)[name].split()
    for rare in labels:
        assert near_duplicates(dict.fromkeys(labels, 100) | {rare: 1}, are_names=name in NAME_SETS) == []


def test_near_duplicates_are_placed_and_counted(check, file):
    text = "Ada\tB-PER\nKing\tI-PER\nmet\tO\nBo\tB-PER\n\nCy\tB-per\n"
    [warning] = check(read(file(text)))[1]
    assert "line 6: layer 'tag'" in warning
    assert warning.endswith("'per' (1) and 'PER' (2)")


@pytest.mark.parametrize("layer", ["lemma", "tag"])
def test_lemmas_are_no_tag_set(check, layer):
    train = [tagged("Bills/Bill bills/bill stations/station stationed/statio", layer)]
    assert check(train, [tagged("cats/cat", layer)], targets=[layer])[1] == []


def test_labels_that_train_lacks(check, file):
    train = read(file("Ada\tB-PER\nsat\tO\n", "train.conll"))
    dev = read(file("Ada\tB-PER\nKing\tI-PER\n", "dev.conll"))
    test = read(file("in\tO\nOslo\tB-LOC\nor\tO\nRome\tB-LOC\n", "test.conll"))
    [warning] = check(train, dev, test)[1]
    assert warning.endswith("test.conll, line 2: layer 'tag' has labels in test that train lacks: 'LOC' (2)")


def test_partial_tags_are_not_labels(check):
    assert check([tagged("a/N b/{V,A}")], [tagged("c/? d/A e/{N,V}")])[1] == []


@pytest.mark.parametrize(
    ("count", "length", "is_reported"), [(1, 9, True), (10, 2, False), (50, 2, True), (0, 9, False)]
)
def test_repeats_of_training_sentences(check, count, length, is_reported):
    dev = numbered(count, length) + numbered(50 - count, 9, "new")
    warnings = check(numbered(60, length), dev)[1]
    assert [f"{count} of the 50 dev sentences repeat" in w for w in warnings] == [True] * is_reported


def test_a_repeat_names_both_places(check, file):
    text = "a\tN\n" + "b\tV\n" * 6
    [warning] = check(read(file(text, "train.conll")), read(file(f"c\tN\n\n{text}", "dev.conll")))[1]
    assert "dev.conll, line 3: 1 of the 2 dev sentences repeats" in warning
    assert warning.endswith("train.conll, line 1")


@pytest.mark.slow
def test_a_run_is_refused_before_it_trains(train, file, tmp_path):
    path = file("Ada\tO\nsat\tO\n\nBo\tO\nran\tO\n", "a.conll")
    with pytest.raises(DataError, match=r"a\.conll: layer 'tag', column 2, has only one label"):
        train(tmp_path / "run", "model=most_frequent", f"data.train={path}")
    assert not (tmp_path / "run/model").exists()
