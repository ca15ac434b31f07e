"""Time a parser beside UDPipe 1 on the same sentences, with gold UPOS, on one thread.

    python experiments/parser_speed.py MODEL TRAIN.conllu DEV.conllu UDPIPE_MODEL

UDPipe's model is trained on TRAIN and saved as UDPIPE_MODEL, unless that file exists.
"""

import argparse
import statistics
import time
from pathlib import Path

import torch
from ufal import udpipe

import neuralseq
from neuralseq.evaluation.scorer import score


def read_for_udpipe(path: Path) -> udpipe.Sentences:
    reader, sentences = udpipe.InputFormat.newConlluInputFormat(), udpipe.Sentences()
    reader.setText(path.read_text(encoding="utf-8"))
    while reader.nextSentence(sentence := udpipe.Sentence()):
        sentences.push_back(sentence)
    return sentences


def train_udpipe(treebank: Path, iterations: int, destination: Path) -> None:
    options = f"iterations={iterations};embedding_feats=0;use_gold_tags=1"
    sentences, started = read_for_udpipe(treebank), time.process_time()
    trained = udpipe.Trainer.train(
        "morphodita_parsito", sentences, udpipe.Sentences(), "none", "none", options
    )
    destination.write_bytes(trained)
    print(f"UDPipe trained for {iterations} iteration(s) in {time.process_time() - started:.0f} s")


def from_udpipe(sentence: udpipe.Sentence) -> neuralseq.Sentence:
    words = list(sentence.words)[1:]
    return neuralseq.Sentence(
        [w.form for w in words], heads=[w.head for w in words], relations=[w.deprel for w in words]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name in ("model", "train", "dev", "udpipe_model"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--iterations", type=int, default=1, help="UDPipe's own default is 10")
    parser.add_argument("--beam", type=int, default=1)
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    if not arguments.udpipe_model.exists():
        train_udpipe(arguments.train, arguments.iterations, arguments.udpipe_model)
    peer, gold = udpipe.Model.load(str(arguments.udpipe_model)), neuralseq.read(arguments.dev)
    neuralseq.load(arguments.model).predict(gold[:1])  # Loads the compiled kernels.

    seconds: dict[str, list[float]] = {"UDPipe": [], "neuralseq": []}
    for _ in range(7):
        theirs = list(read_for_udpipe(arguments.dev))
        model = neuralseq.load(arguments.model, beam=arguments.beam)  # Afresh, so that it remembers no word.
        started = time.perf_counter()
        for sentence in theirs:
            peer.parse(sentence, f"beam_search={arguments.beam}")
        halfway = time.perf_counter()
        ours = model.predict(gold)
        seconds["neuralseq"].append(time.perf_counter() - halfway)
        seconds["UDPipe"].append(halfway - started)

    speeds = {name: sum(map(len, gold)) / statistics.median(times) for name, times in seconds.items()}
    for name, predicted in (("UDPipe", [from_udpipe(sentence) for sentence in theirs]), ("neuralseq", ours)):
        las = score(predicted, gold, ["dependencies"])["score"]
        print(f"{name}: {speeds[name]:,.0f} words a second, LAS {las:.2f}")
    print(f"Ratio: {speeds['neuralseq'] / speeds['UDPipe']:.2f}")


if __name__ == "__main__":
    main()
