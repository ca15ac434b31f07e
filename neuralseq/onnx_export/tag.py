"""Run the exported tagger in this folder. It needs only numpy and onnxruntime.

    echo "Ada left Bangkok" | python tag.py
    echo '{"tokens": ["Ada", "left", "Bangkok"]}' | python tag.py --json

The input is UTF-8, with one tokenised sentence on each line. In JSON, each input feature (such as "upos") is
a list of tags beside "tokens".
"""

import argparse
import json
import sys
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime

from neuralseq.corpus.words import Normaliser, affixes_of, compose, fold, forms_of, is_ngram, ngrams_of

Layers = Mapping[str, Sequence[str]]
UNKNOWN = 0  # The id of an out-of-vocabulary string.
BATCH_TOKENS = 4096  # The most tokens in a batch, padding included.
LINES_IN_FLIGHT = 2000  # How many input lines are held in memory at once.


class Tagger:
    """An exported tagger, run with ONNX Runtime.

    Args:
        folder: The folder that holds `model.onnx` and `vocabularies.json`; by default, that of this script.
    """

    def __init__(self, folder: str | Path = Path(__file__).parent) -> None:
        vocabularies = json.loads(Path(folder, "vocabularies.json").read_bytes())
        self.inputs, self.outputs = vocabularies["inputs"], vocabularies["outputs"]
        for spec in self.inputs.values():
            if spec["kind"] == "vectors":
                spec["lengths"] = sorted({len(entry) - 1 for entry in filter(is_ngram, spec["numbers"])})
        self.normaliser = Normaliser(frozenset(vocabularies["vocabulary"]))
        self.features = [spec["layer"] for spec in self.inputs.values() if spec["kind"] == "feature"]
        graph = str(Path(folder, "model.onnx"))
        self.session = onnxruntime.InferenceSession(graph, providers=["CPUExecutionProvider"])

    def tag(self, sentences: Sequence[Sequence[str]], features: Sequence[Layers] = ()) -> list[Layers]:
        """Tag sentences, and return for each one a dict from the name of a predicted layer to its tags.

        Args:
            sentences: The tokens of each sentence.
            features: For each sentence, a dict from the name of an input layer to its tags. It is needed only
                by a model that was trained with features.
        """
        features = features or [{}] * len(sentences)
        for tokens, layers in zip(sentences, features, strict=True):
            self.check(tokens, layers)
        results: list[dict] = [{spec["layer"]: [] for spec in self.outputs.values()} for _ in sentences]
        for batch in batches(sentences):
            feed = self.encode([sentences[i] for i in batch], [features[i] for i in batch])
            for spec, rows in zip(self.outputs.values(), self.session.run(None, feed), strict=True):
                for i, row in zip(batch, rows.tolist(), strict=True):
                    results[i][spec["layer"]] = [spec["tags"][tag_id] for tag_id in row[: len(sentences[i])]]
        return list(results)

    def check(self, tokens: Any, layers: Layers) -> None:
        """Raise a `ValueError` unless `tokens` is a list of strings and `layers` has each feature's tags."""
        if not are_strings(tokens):
            raise ValueError(f"expected a list of tokens, got {tokens!r:.80}")
        for layer in self.features if tokens else ():
            if not are_strings(layers.get(layer)) or len(layers[layer]) != len(tokens):
                raise ValueError(f"expected the feature {layer!r}, with a tag for each of {tokens!r:.80}")

    def encode(self, sentences: Sequence[Sequence[str]], features: Sequence[Layers]) -> dict[str, np.ndarray]:
        """Return the graph's inputs by name, for one batch of `sentences` and their `features`.

        Each distinct word is encoded once, and the input `positions` has each token's index among the words.
        """
        sentences = [self.normaliser.tokens(list(tokens)) for tokens in sentences]
        words: dict[str, int] = {}
        positions = [[words.setdefault(token, len(words)) for token in tokens] for tokens in sentences]
        feed: dict[str, list] = {"positions": pad(positions), "lengths": [len(row) for row in positions]}
        for name, spec in self.inputs.items():
            known, get = spec["numbers"], spec["numbers"].get
            match spec["kind"]:
                case "word":
                    feed[name] = [get(fold(word), UNKNOWN) for word in words]
                case "vectors" if spec["lengths"]:
                    feed[name] = pad([vector_ids(word, known, spec["lengths"]) for word in words])
                case "vectors":
                    feed[name] = [next((get(f) for f in forms_of(w) if f in known), UNKNOWN) for w in words]
                case "affixes":
                    feed[name] = [[get(a, UNKNOWN) for a in affixes_of(w, spec["longest"])] for w in words]
                case "characters":
                    feed[name] = [get(character, UNKNOWN) for word in words for character in compose(word)]
                    feed[f"{name}_lengths"] = [len(compose(word)) for word in words]
                case "feature":
                    feed[name] = pad([[get(tag, UNKNOWN) for tag in f[spec["layer"]]] for f in features])
        return {name: np.array(ids, np.int64) for name, ids in feed.items()}


def are_strings(value: Any) -> bool:
    """Return whether `value` is a list or tuple of strings."""
    return isinstance(value, list | tuple) and all(isinstance(item, str) for item in value)


def vector_ids(word: str, known: Mapping[str, int], lengths: Sequence[int]) -> list[int]:
    """Return the id of the word's first `known` form, or else those of its n-grams of the given `lengths`."""
    if ids := [known[form] for form in forms_of(word) if form in known]:
        return ids[:1]
    return [known[ngram] for ngram in ngrams_of(compose(word), lengths) if ngram in known] or [UNKNOWN]


def pad(rows: list[list[int]]) -> list[list[int]]:
    """Return `rows`, each padded with zeros to the length of the longest."""
    longest = max(map(len, rows))
    return [row + [0] * (longest - len(row)) for row in rows]


def batches(sentences: Sequence[Sequence[str]]) -> Iterator[list[int]]:
    """Yield the indices of the non-empty `sentences`, in batches of similar length."""
    order = sorted((i for i, tokens in enumerate(sentences) if tokens), key=lambda i: -len(sentences[i]))
    start = 0
    while start < len(order):
        size = max(1, BATCH_TOKENS // len(sentences[order[start]]))
        yield order[start : start + size]
        start += size


def read(tagger: Tagger, as_json: bool) -> Iterator[dict[str, Any]]:
    """Yield a record with "tokens" for each line of standard input, and exit with a message at a bad line.

    Args:
        tagger: The tagger, which checks that a record has the features that it needs.
        as_json: Whether a line is a JSON object. If not, it is tokens separated by white space.
    """
    for number, line in enumerate(sys.stdin.buffer, start=1):
        try:
            # Bytes are split at ASCII white space only, so a no-break space stays in its token.
            tokens = [token.decode() for token in line.removeprefix(b"\xef\xbb\xbf").split()]
            record = json.loads(line) if as_json and tokens else {"tokens": tokens}
            tagger.check(record.get("tokens") if isinstance(record, dict) else None, record)
        except ValueError as error:
            sys.exit(f"stdin, line {number}: {error}")
        yield record


def main() -> None:
    """Tag standard input, and write the result to standard output."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--json", action="store_true", help="read and write JSON Lines")
    as_json, tagger = parser.parse_args().json, Tagger()
    records = read(tagger, as_json)
    while chunk := list(islice(records, LINES_IN_FLIGHT)):
        for record, layers in zip(chunk, tagger.tag([r["tokens"] for r in chunk], chunk), strict=True):
            if as_json:
                lines = [json.dumps({**record, **layers})]
            else:
                lines = [*map("\t".join, zip(record["tokens"], *layers.values(), strict=True)), ""]
            sys.stdout.buffer.write("".join(f"{line}\n" for line in lines).encode())


if __name__ == "__main__":
    main()
