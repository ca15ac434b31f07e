import shutil
from collections import Counter
from dataclasses import replace
from itertools import pairwise

import pytest

import neuralseq
from neuralseq import Sentence


@pytest.fixture(scope="module")
def files(run, tmp_path_factory):
    """Return a folder with every file that the manual's examples use, made from the packaged sample."""
    import datasets

    from tests.encoders import save_encoder

    folder = tmp_path_factory.mktemp("files")
    shutil.copytree(run, folder / "runs/demo")
    splits = {
        name: neuralseq.load_sample(name)[:size] for name, size in (("train", 60), ("dev", 30), ("test", 10))
    }
    for name, sentences in splits.items():
        columns = ("".join(map("{} {}\n".format, s.tokens, s.tags["tag"])) for s in sentences)
        (folder / f"{name}.txt").write_text("\n".join(columns))
        treebank = [
            Sentence(s.tokens, {"upos": s.tags["upos"]}, heads=s.heads, relations=s.relations)
            for s in sentences
        ]
        neuralseq.write(treebank, folder / f"{name}.conllu")
        neuralseq.write([replace(s, source=None) for s in sentences], folder / f"{name}.mrg", format="trees")
        tags = [s.tags["tag"] for s in sentences]
        table = {
            "tokens": [s.tokens for s in sentences],
            "pos_tags": tags,
            "chunk_tags": tags,
            "ner_tags": tags,
        }
        datasets.Dataset.from_dict(table).to_parquet(folder / f"my-copy/{name}.parquet")
    shutil.copy(folder / "my-copy/train.parquet", folder)
    save_encoder("bert", folder / "my-encoder")

    train = splits["train"]
    words = [token.lower() for s in train for token in s.tokens if token.isalpha()]
    lines = {
        "text.txt": [" ".join(s.tokens) for s in train],
        "words.txt": [f"{word} {count}" for word, count in Counter(words).items()],
        "bigrams.txt": [f"{a} {b} {count}" for (a, b), count in Counter(pairwise(words)).items()],
        "errors.tsv": [f"{word[:2]}{word[3:]}\t{word}" for word in dict.fromkeys(words) if len(word) > 5],
        "vectors.txt": [f"{word} {len(word)} {ord(word[0]) % 7}" for word in dict.fromkeys(words)],
        "labelled.tsv": ["".join(f"{t}\t{'ci'[len(t) == 5]}\n" for t in s.tokens) for s in train],
        "marked.txt": [
            "They opened <ERR targ=the> teh </ERR> door .",
            "It was <ERR targ=cold> clod </ERR> .",
        ],
    }
    for name, content in lines.items():
        (folder / name).write_text("\n".join(content) + "\n")
    return folder
