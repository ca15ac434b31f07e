"""Excel workbooks, tables of sentences and parallel files, and the limits of the table readers."""

import datetime
import io
import zipfile
from pathlib import Path

import pytest

from neuralseq import Limits, NeuralseqError, read
from neuralseq.formats.tables.excel import displayed

FILES = Path(__file__).with_name("user_files") / "read"
EXPECTED = [(["Ada", "'s", ","], ["B-X", "O", "O"]), (["Go", "on"], ["O", "O"])]


def contents(sentences):
    return [(sentence.tokens, sentence.tags["tag"]) for sentence in sentences]


# A sentence in each row


@pytest.mark.parametrize(
    "text",
    [
        'id,tokens,tags\n0,"[\'Ada\' ""\'s""\n \',\']",[\'B-X\' \'O\' \'O\']\n'
        '1,[\'Go\' \'on\'],[\'O\' \'O\']\n',
        'tokens\tner\n["Ada", "\\u0027s", ","]\t["B-X", "O", "O"]\n["Go", "on"]\t["O", "O"]\n',
        "My corpus\n\nlabels;sentence;topic\nB-X O O;Ada 's ,;news\n;;\nO O;Go on;chat\n",
        "Ada 's ,\tB-X O O\nGo on\tO O\n",
        "7\tAda 's ,\tB-X O O\n8\tGo on\tO O\n",
        "text,tokens,tags\n\"Ada's , \",\"Ada 's ,\",B-X O O\nGo on,Go on,O O\n",
    ],
)  # fmt: skip
def test_rows_of_sentences_in_any_style(file, text, caplog):
    assert contents(read(file(text))) == EXPECTED
    assert not caplog.text


def test_a_row_with_too_few_tags_is_refused_by_line(file):
    with pytest.raises(NeuralseqError, match="line 4: 3 tokens, but 2 tags in column 2"):
        read(file("text,tags\na b,O O\nc d,B-X O\ne f g,O O\n"))


def test_the_markers_of_atis_are_no_tokens_and_its_intent_is_no_tag(file):
    sentences = read(file("BOS Ada 's , EOS\tO B-X O O name\nBOS Go on EOS\tO O O order\n"))
    assert (contents(sentences), [s.label for s in sentences]) == (EXPECTED, ["name", "order"])


def test_translations_and_prose_are_not_tags(file):
    assert read(file("oh dear, NO NO\n"))[0].tags == {}
    assert read(file("the dog\tle chien\nthe cat\tle chat\n"))[0].tags == {}


def test_any_sentence_is_written_as_a_row(file, written):
    sentences = read(file('Hà Nội\tB-X\n"\tO\n\n=1\tO\n\\\tO\n'))
    assert read(file(written(sentences, "csv_sentences"))) == sentences


# Parallel files


def test_parallel_files_with_a_prefix_and_classes(file):
    file("Ada 's ,\n\nGo on \n", "train.seq.in"), file("B-X O O\n\nO O\n", "train.seq.out")
    sentences = read(file("name\n\norder\n", "train.label"))
    assert (contents(sentences), [s.label for s in sentences]) == (EXPECTED, ["name", "order"])


@pytest.mark.parametrize(
    ("tags", "message"), [("O O\nO O\n", "line 2: 2 tags for the 1 words"), ("O O\n", "line 2: .* missing")]
)
def test_parallel_files_that_disagree_are_refused_by_line(file, tags, message):
    file(tags, "seq.out")
    with pytest.raises(NeuralseqError, match=rf"seq\.out, {message}"):
        read(file("a b\nc\n", "seq.in"))


# Excel


def workbook(**sheets):
    import openpyxl

    book, data = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(data)
    return data.getvalue()


def with_changed_sheet(change):
    data = io.BytesIO()
    with (
        zipfile.ZipFile(FILES / "sheet.xlsx") as old,
        zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name.endswith("sheet1.xml") else old.read(name))
    return data.getvalue()


def test_the_sheet_of_tokens_is_found_and_the_others_are_named(file, caplog):
    rows = [
        ["Title"],
        [],
        [None, "Word", "Tag"],
        [None, 7, "B-X"],
        [None, True, "O"],
        [],
        [None, 0.1 + 0.2, "O"],
    ]
    sentences = read(file(workbook(notes=[["Read me"]], data=rows), "book.xlsx"))
    assert contents(sentences) == [(["7", "TRUE"], ["B-X", "O"]), (["0.3"], ["O"])]
    assert sentences[1].source.line == 7
    assert "only the sheet 'data' is read, and not 'notes'" in caplog.text


def test_a_sheet_with_a_sentence_in_each_row(file):
    rows = [["text", "tags"], ["Ada 's\n,", "B-X O O"], ["Go on", "O O"]]
    assert contents(read(file(workbook(data=rows), "book"))) == EXPECTED


@pytest.mark.parametrize(
    ("value", "code", "text"),
    [
        (1996, "General", "1996"),
        (2.5, "0", "3"),
        (7, "000", "007"),
        (-1234.5, "#,##0.00", "-1,234.50"),
        (0.125, "0.0%", "12.5%"),
        (3, '"$"0.00_);[Red]0', "$3.00"),
        (12345, "0.00E+00", "1.23E+04"),
        (datetime.datetime(2026, 3, 1), "d-mmm-yy", "1-Mar-26"),
        (datetime.datetime(2026, 3, 1, 9, 5), "yyyy\\-mm\\-dd hh:mm", "2026-03-01 09:05"),
        (datetime.time(15, 4), "h:mm AM/PM", "3:04 PM"),
    ],
)
def test_numbers_and_dates_are_as_displayed(value, code, text):
    assert displayed(value, code) == text


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda xml: xml + b" " * 2_000_000, "unpacks to far more"),
        (lambda xml: b'<!DOCTYPE a [<!ENTITY e "x">]>' + xml[xml.index(b"<worksheet") :], "damaged"),
        (lambda xml: xml[: len(xml) // 2], "cut short or damaged"),
        (
            lambda xml: xml.replace(b"</row>", b'<c r="XFD1"><v>1</v></c></row>', 1),
            "line 1: a sheet has at most",
        ),
    ],
)
def test_hostile_and_damaged_workbooks_are_refused(file, change, message):
    with pytest.raises(NeuralseqError, match=message):
        read(file(with_changed_sheet(change), "book.xlsx"), limits=Limits(line=100_000))


# Every reader

SAMPLES = {
    "atis/seq.in": "parallel",
    "global_columns.conllup": "conllup",
    "plus_mwt.conllup": "conllup",
    "sentence_a_row_lists.csv": "csv_sentences",
    "sentence_a_row_spaces.csv": "csv_sentences",
    "thai_best.txt": "segmented",
    "pipe_even.iob": "slash",
    "uner_annotator_last.iob2": "columns",
    "../ambiguous/thai_lst20.txt": "columns",
    "leaf_with_lemma.tbf": "trees",
    "sheet.xlsx": "excel",
}


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize("limit", ["sentence", "token"])
def test_limits_are_obeyed(name, limit):
    with pytest.raises(NeuralseqError, match=f"--limit {limit}=N"):
        read(FILES / name, format=SAMPLES[name], limits=Limits(**{limit: 3}))
