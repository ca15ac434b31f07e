"""Fuzz tests: for any bytes, readers and writers either succeed or raise a `NeuralseqError`.

`NEURALSEQ_FUZZ=20` tries twenty times as many inputs.
"""

import gzip
import io
import json
import logging
import os
import random
import re
import struct
import zipfile
import zlib
from contextlib import contextmanager, suppress
from html import escape
from pathlib import Path

import numpy as np
import pytest

from neuralseq import NeuralseqError, read, write
from neuralseq.formats.base import WarningCollector
from neuralseq.formats.counts import is_counts, read_counts, read_words
from neuralseq.formats.registry import FORMATS, READABLE
from neuralseq.formats.summary import describe, summarise
from neuralseq.formats.vectors import read_vectors

ROUNDS = 200 * int(os.environ.get("NEURALSEQ_FUZZ", "1"))

TEXT = "Ada left 😀 New York."
REGION = {"type": "labels", "value": {"start": 0, "end": 3, "text": "Ada", "labels": ["PER"]}}
RECORDS = [
    {"tokens": ["Ada", "left"], "pos": ["N", "V"], "ner": [[0, 1, "PER"], [0, 2, "X"]], "heads": [2, 0]},
    {"tokens": ["a", "b"], "tags": ["B-X", "?"], "label": 1, "confidences": {"tag": [0.5, 1], "label": [1]}},
    {"tokens": ["a", "b"], "text": "a b", "offsets": [[0, 1], [2, 3]], "tree": "(S (X a) (Y b))"},
    {"words": ["teh"], "correction_spans": [{"start": 0, "end": 1, "label": "the", "confidence": 0.5}]},
    {"text": TEXT, "label": [[0, 3, "PER"], [11, 18, "LOC"]]},
    {"text": TEXT, "entities": [{"id": 1, "start_offset": 0, "end_offset": 3, "label": 2}], "relations": []},
    {"text": "a b", "tokens": [{"start": 0, "end": 1}, {"start": 2, "end": 3}], "answer": "reject"},
    {"text": TEXT, "spans": [{"start": 12, "end": 15, "label": "LOC", "text": "New"}], "answer": "accept"},
    {"data": {"text": TEXT}, "annotations": [{"result": [REGION]}]},
    [TEXT, {"entities": [[0, 3, "PER"]]}],
    {"classes": ["PER"], "annotations": [[TEXT, {"entities": [[12, 15, "LOC"]]}], None]},
    {"text": "小林去上海", "label": {"name": {"小林": [[0, 1]]}}, "doc_id": 1},
    {"content": TEXT, "annotation": [{"label": ["PER"], "points": [{"start": 0, "end": 2, "text": "Ada"}]}]},
    {"text": TEXT, "entities": [{"startPos": 0, "endPos": 2, "entity": "PER"}], "deps": ["ROOT"]},
    {"doc_key": "d", "sentences": [["a", "b"], ["c"]], "ner": [[[0, 1, "X"]], [[2, 2, "Y"]]]},
    {"sentence": ["a", "b", "c"], "ner": [[0, 0, "X"], {"start": 1, "end": 1, "type": "Y"}]},
    {"Go": [{"data": [{"text": "to "}, {"text": "Oslo", "entity": "city"}]}]},
    {"paragraphs": [{"sentences": [{"tokens": [{"orth": "a", "ner": "U-X", "head": 0, "dep": "ROOT"}]}]}]},
    {"tokens": ["de", "el"], "multiword_tokens": [{"start": 0, "end": 2, "text": "del"}], "document": "d"},
]
FILES = Path(__file__).with_name("user_files")
SHEET = FILES / "read/sheet.xlsx"
# For the formats that have two files: the name of the damaged one, and the name and text of the other.
PAIRS = {
    "brat": ("a.ann", "a.txt", f"{TEXT}\r\nOr not.\n"),
    "parallel": ("seq.out", "seq.in", "Ada left\nNo\n"),
}
VALID = {
    "columns": [
        '<doc id="1">\n<s>\nAda\tNP\tAda\n<g/>\n.\tSENT\t.\n</s>\n</doc>\n',
        "-DOCSTART- -X- O\n\n# id = 1\nAda NNP B-PER\nleft VBD O\n\n# SYM O\nNew NNP I-LOC\n",
        "Bank\tB-ORG\tO\nof\tI-ORG\tO\nYork\tI-ORG\tB-LOC\n\nx\t?\tO\ny\t{B-ORG,O}\tO\n",
        "New\tB-ORG|S-LOC\nbank\tE-ORG\n \t?\n",
        "id word head deprel pos\n1 Ada 2 nsubj N\n2 left 0 root V\n",
    ],
    "conllu": [
        "# sent_id = 1\n# text = al x\n1-2\tal\t_\t_\t_\t_\t_\t_\t_\t_\n"
        "1\ta\ta\tADP\t_\t_\t2\tcase\t_\tner=O\n"
        "2\tel\tel\tDET\tD\tA=B|C=D\t0\troot\t0:root\tner=B-X|SpaceAfter=No\n"
        "2.1\tx\t_\t_\t_\t_\t_\t_\t2:x\t_\n\n"
    ],
    "jsonl": [*map(json.dumps, RECORDS), json.dumps(RECORDS[:2]), json.dumps(RECORDS[4:6], indent=1)],
    "trees": ["( (S (NP-SBJ-1 (NNP Ada))\n (VP (VBD left) (NP (-NONE- *-1)))))\n", "(1 (2 not) (3 good))\n"],
    "csv": [
        'Title\nSentence #,Word,POS,Tag\nSentence: 1,Ada,NNP,B-PER\n,",",X,O\nSentence: 2,\'=A1,X,O\n',
        "id;token;ner\n1;Ada;B-PER\n2;NA;O\n1;null;O\n",
    ],
    "slash": ["Ada/NNP left/VBD 1/2/CD\nx/B-X y/?\n"],
    "misspellings": [
        "$the\nteh\n$a_lot\nalot\n",
        "the: teh hte*2\n",
        "teh->the\n",
        "teh,the,3\nadn,and,1\n",
        "count;right;wrong\n2.0;the;teh\n1;and;adn\n",
    ],
    "marked_errors": ["My <ERR targ=sister> siter </ERR> goes <ERR targ=?> out side </ERR>.\nNo.\n"],
    "brat": [
        "T1\tPER 0 3\tAda\nT2\tLOC 11 14;15 19\tNew York\nR1\tIn Arg1:T1 Arg2:T2\n#1\tAnnotatorNotes R1\tx\n",
        "T1\tX 0 3;11 14\nT2\tY 15 24\nE1\tY:T2 Arg:T1\n*\tEquiv T1 T2\n",
    ],
    "webanno": [
        "#FORMAT=WebAnno TSV 3.3\n#T_SP=a.POS|PosValue\n#T_SP=a.Own|kind|ROLE_a|a.b\n#T_RL=a.R|BT_a\n\n\n"
        "#Text=😀 a\\_b\n1-1\t0-2\t😀\tX\tA[1]|*[2]\t_\t_\t1-2\t\n1-2\t3-6\ta\\_b\tN\t_\t_\t_\t_\t\n"
        "1-2.1\t3-4\ta\t_\tA[1]\t_\t_\t_\t\n"
    ],
    "pubtator": ["1|t|Ada left.\n1|a|No. Yes.\n1\t0\t3\tAda\tPER\tD1\n1\tCID\tD1\tD2\n\n2|t|So\n2|a|\n"],
    "xml": [
        '<DOC>\n<DOCNO> 1 </DOCNO>\n<p><NE TYPE="A">Ada <X>B</X></NE> &amp; &#233;<br/>\nc.</p></DOC>\n',
        '<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "c">]>\n<s>&b; <![CDATA[<]]><!-- d\n--><ne>e</ne></s>',
        "<START:person> Ada <END> left <unk>\n<PER>Bo</PER> too\n",
    ],
    "label_studio": [
        'annotation_id,annotator,id,label,text\n1,1,1,"[{""start"":0,""end"":1,""labels"":[""X""]}]",a b\n'
        '2,1,2,,"c\nd"\n'
    ],
    "conllup": [
        "# global.columns = ID FORM HEAD DEPREL NER\n1-2\tal\t_\t_\t_\n1\ta\t2\tx\tO\n2\tel\t0\troot\tB-X\n\n"
    ],
    "csv_sentences": ["text,tags\nAda left,B-PER O\n", "tokens,ner\n\"['a', 'b']\",\"['B-X', 'O']\"\n"],
    "segmented": ["<NE>เชียงใหม่</NE>|มี|ฝน|\nไป| |มา|\n"],
    "parallel": ["B-PER O\nO\n"],
    "text": ["Dr. Ada left (at 3.30).  She's gone!\n\n\tฉันกินข้าว 你好。\n"],
}
USER_FILES = {
    "columns": ["read/uner_annotator_last.iob2", "ambiguous/thai_lst20.txt"],
    "conllup": ["read/global_columns.conllup", "read/plus_mwt.conllup"],
    "csv_sentences": ["read/sentence_a_row_lists.csv", "read/sentence_a_row_spaces.csv"],
    "segmented": ["read/thai_best.txt"],
    "slash": ["read/pipe_even.iob"],
    "trees": ["read/leaf_with_lemma.tbf"],
}
PIECES = [
    *" \t\n\r\f\v\x1a\x1c\x85\xa0\u2028\ufeff\u200b\u0301²٣😀\"'\\/|,;:#$*?_-=<>()[]{}0",
    *("\n\n", "-1", "99", "1e999", "9" * 5000, "nan", "B-", "I-X", "|O", "{,}", "->", "\\ud800", "\\n"),
    *("-DOCSTART-", "word", "tag", "head", "tree", "label", "correction", "</ERR>", "(-NONE- *)", "()"),
    *("\0", "ID", "<NE>", "</NE>", "<POEM>"),
]
VALUES = [None, True, -1, 0, 1, 10**400, 0.5, float("nan"), float("inf"), "", " ", "a\nb", "?", [], {}, [[]]]
KEYS = ["text", "tokens", "tags", "spans", "label", "tree", "heads", "relations", "offsets", "dependencies"]
OPTIONS = [{}, {}, {}, {"split": "words"}, {"columns": ["word", "tag", "tag"]}, {"encoding": "utf-16"}]


def mutated_value(value, rng):
    if not (value and isinstance(value, list | dict)) or rng.random() < 0.15:
        return rng.choice([*VALUES, [value]])
    value = value.copy()
    key = rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
    if rng.random() < 0.7:
        value[key] = mutated_value(value[key], rng)
    elif isinstance(value, dict) and rng.random() < 0.7:
        value[rng.choice(KEYS)] = value[key]
    else:
        del value[key]
    return value


def mutated(valid, rng):
    if isinstance(valid, str):
        with suppress(json.JSONDecodeError):
            if rng.random() < 0.7:
                return json.dumps(mutated_value(json.loads(valid), rng)).encode()
        parts = re.findall(r"\w+|\W", valid)
        for _ in range(rng.randint(1, 3)):
            start = rng.randrange(len(parts) + 1)
            new = rng.choice([[], [rng.choice(PIECES)], [rng.choice(PIECES)], parts[start // 2 : start]])
            parts[start : start + rng.choice([0, 1, 1, 4])] = new
        data = "".join(parts).encode(rng.choice([*["utf-8"] * 12, "utf-16", "cp1252", "cp874"]), "replace")
        data = gzip.compress(data, mtime=0) if rng.random() < 0.05 else data
        if rng.random() < 0.9:
            return data
        valid = data
    cut = rng.randrange(len(valid) + 1)
    noise = rng.randbytes(rng.randint(1, 40))
    return rng.choice([noise, valid[:cut], valid[:cut] + noise[:2] + valid[cut + 2 :]])


def mutated_workbook(rng):
    """Return a workbook that is damaged as a whole, in the XML of its sheet, or in one cell."""
    if rng.random() < 0.2:
        return mutated(SHEET.read_bytes(), rng)
    data = io.BytesIO()
    with zipfile.ZipFile(SHEET) as source, zipfile.ZipFile(data, "w") as target:
        for name in source.namelist():
            part = source.read(name)
            if "worksheets/" in name and rng.random() < 0.5:
                part = mutated(part.decode(), rng)
            target.writestr(name, part.replace(b"Holt", escape(rng.choice(PIECES)).encode()))
    return data.getvalue()


def mutated_docbin(rng):
    """Return a DocBin that is damaged as a whole, or in one part of the message that it compresses."""
    import srsly
    from spacy.tokens import Doc, DocBin
    from spacy.vocab import Vocab

    parse = {"heads": [2, 0, 2], "deps": ["nsubj", "dep", "ROOT"]}
    doc = Doc(Vocab(), words=["Ada", "\n", "left"], ents=["B-PER", "O", None], **parse)
    doc.spans["sc"], doc.cats = list(doc.ents), {"a": 1, "b": 0}
    data = DocBin(docs=[doc, doc], store_user_data=True).to_bytes()
    if rng.random() < 0.2:
        return mutated(data, rng)
    message = srsly.msgpack_loads(zlib.decompress(data))
    if rng.random() < 0.5:
        tokens = message["tokens"] = bytearray(message["tokens"])
        tokens[rng.randrange(0, len(tokens), 8)] = rng.choice([0, 1, 2, 3, 255])
    else:
        message = mutated_value(message, rng)
    return zlib.compress(srsly.msgpack.packb(message, default=str, use_bin_type=True))


BINARY = {"excel": mutated_workbook, "spacy": mutated_docbin}


@contextmanager
def refusal_allowed(*case):
    try:
        yield
    except NeuralseqError:
        pass
    except Exception as error:
        error.add_note(f"the input: {case!r:.2000}")
        raise


@pytest.fixture(autouse=True)
def quiet(caplog):
    caplog.set_level(logging.ERROR)


@pytest.mark.parametrize("format", READABLE)
def test_corpora(file, tmp_path, capsys, format):
    rng, accepted, name = random.Random(format), 0, "data.txt"
    if format in PAIRS:
        name, other, text = PAIRS[format]
        file(text, other)
    valid = VALID.get(format, []) + [(FILES / path).read_text("utf-8") for path in USER_FILES.get(format, ())]
    for _ in range(ROUNDS):
        data = BINARY[format](rng) if format in BINARY else mutated(rng.choice(valid), rng)
        options = rng.choice(OPTIONS)
        named = rng.choice([format, format, None, rng.choice(READABLE)])
        with refusal_allowed(data, named, options):
            sentences = read(file(data, name), format=named, **options)
            accepted += 1
            for sentence in sentences:
                assert all(len(tags) == len(sentence) for tags in sentence.tags.values())
                spans = [span for layer in sentence.spans.values() for span in layer]
                assert all(0 <= span.start < span.end <= len(sentence) for span in spans)
            assert describe(summarise(sentences)).encode()
            for to in FORMATS:
                with refusal_allowed(data, named, options, to):
                    write(sentences, "-", format=to)
            with refusal_allowed(data, named, options, "brat"):
                FORMATS["brat"].write_files(sentences, tmp_path / "out", WarningCollector())
            capsys.readouterr()
    assert ROUNDS / 10 < accepted < ROUNDS


def test_counts(file):
    rng = random.Random(0)
    for _ in range(ROUNDS):
        data = mutated(rng.choice(["word,count\nthe,23\nof,1.5e3\n", "of the\t12\nin a\t3\n"]), rng)
        path = str(file(data))
        with refusal_allowed(data):
            assert is_counts(path) in (True, False)
            assert all(read_words(path))
        for size in (1, 2):
            with refusal_allowed(data, size):
                counts = read_counts(path, size)
                assert all(len(words) == size and 0 < counts[words] < float("inf") for words in counts)


def test_vectors(file):
    rng, row = random.Random(0), struct.pack("<2f", 0.1, -2)
    valid = ["the 0.1 -2\nof 1e-3 4\n", "2 2\na b\t1 2\nc\t3 4\n", b"2 2\nthe " + row + b"\nof " + row]
    for _ in range(2 * ROUNDS):
        data = mutated(rng.choice(valid), rng)
        with refusal_allowed(data):
            words, vectors = read_vectors(file(data))
            assert len(words) == len(vectors)
            assert np.isfinite(vectors).all()
