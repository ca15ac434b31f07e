import random

import pytest

from neuralseq.corpus.gazetteer import Gazetteer
from neuralseq.errors import DataError
from neuralseq.formats.gazetteers import read_gazetteer, read_rules


def found(entries, text, **options):
    return [match[:3] for match in Gazetteer(entries).matches(text.split(" "), **options)]


@pytest.mark.parametrize(
    ("entry", "text"),
    [
        ("AT&T", "AT & T"),
        ("St. Louis", "St . Louis"),
        ("Baden - Baden", "Baden-Baden"),
        ("McDonald’s", "McDonald 's"),
        ("Don't Stop", "Do n't Stop"),
        ("Zu\u0308rich", "Zü\xadrich"),
        ("Gießen", "GIESSEN"),
        ("İzmir", "izmir"),
        ("Diyarbakır", "DİYARBAKIR"),
        ("Нижний Новгород", "нижний новгород"),
        ("北京大学", "北京 大学"),
        ("北京 大学", "北 京 大 学"),
        ("New York", "N e w Y o r k"),
        ("Hà Nội", "Hà\xa0Nội"),
    ],
)
def test_an_entry_matches_however_the_text_is_tokenised_and_typed(entry, text):
    assert found([entry], f"( {text} )") == [(1, 2 + text.count(" "), entry)]


@pytest.mark.parametrize(
    ("entry", "text"),
    [("Togo", "to go"), ("a part", "apart"), ("York", "Yorkshire"), ("北京", "北京大学"), ("A320", "A330")],
)
def test_other_words_do_not_match(entry, text):
    assert found([entry], text) == []


def test_capitals_of_an_entry_are_needed_only_on_request():
    entries, text = ["US", "Apple", "apple", "van Gogh"], "us US apple APPLE Van Gogh van gogh"
    assert [m.has_capitals for m in Gazetteer(entries).matches(text.split())] == [0, 1, 1, 1, 1, 0]
    assert found(entries, text, need_capitals=True) == [
        (1, 2, "US"),
        (2, 3, "apple"),
        (3, 4, "Apple"),
        (4, 6, "van Gogh"),
    ]


def test_matches_are_the_longest_from_the_left_as_by_enumeration():
    generator, words = random.Random(0), ["aa", "aab", "bb", "baa"]
    for _ in range(200):
        entries = {" ".join(generator.choices(words, k=generator.randint(1, 3))) for _ in range(8)}
        tokens, expected = generator.choices(words, k=10), []
        for start in range(10):
            ends = [end for end in range(start + 1, 11) if " ".join(tokens[start:end]) in entries]
            if ends and (not expected or expected[-1][1] <= start):
                expected.append((start, ends[-1], " ".join(tokens[start : ends[-1]])))
        assert found(entries, " ".join(tokens)) == expected


def test_files_are_read_without_blank_lines_and_repeats(file):
    assert read_gazetteer(file("\ufeffNew  York\r\n\n#metoo\t\nNew York\n")) == ["New York", "#metoo"]
    assert read_rules(file("# Ours\n#metoo\tMISC\nNew York \tLOC\n"))[0] == {
        "#metoo": "MISC",
        "New York": "LOC",
    }


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (read_gazetteer, "\n", "has no entries"),
        (read_gazetteer, "Rome\nParis\tLOC\n", "line 2: expected one word or phrase"),
        (read_rules, "Rome\tLOC\nParis LOC\n", "line 2: expected a phrase, a tab and a label"),
        (
            read_rules,
            "Rome\tLOC\nRome\tORG\n",
            "line 2: 'Rome' has the label 'ORG' here, but 'LOC' in .*line 1",
        ),
    ],
)
def test_a_bad_file_is_refused_with_its_line(file, read, text, message):
    with pytest.raises(DataError, match=message):
        read(file(text))
