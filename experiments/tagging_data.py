"""Write the files that some tagging experiments read, in `runs/tagging-data` or the folder given.

python experiments/tagging_data.py [FOLDER]
"""

import os
import random
import sys
from pathlib import Path

import neuralseq


def main() -> None:
    corpora = Path(os.environ["NEURALSEQ_CORPORA"])
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "runs/tagging-data")

    sentences = neuralseq.read(corpora / "thainer/all.conll")
    random.Random(1).shuffle(sentences)
    tenth = len(sentences) // 10
    parts = {"test": sentences[:tenth], "dev": sentences[tenth : 2 * tenth], "train": sentences[2 * tenth :]}
    for name, part in parts.items():
        neuralseq.write(part, folder / f"thainer-{name}.conll")

    sentences, generator = neuralseq.read(corpora / "conll2003/train.txt"), random.Random(1)
    for sentence in sentences:
        sentence.tags["tag"] = ["?" if generator.random() < 0.5 else tag for tag in sentence.tags["tag"]]
    neuralseq.write(sentences, folder / "conll2003-half.txt")
    print(f"The files are in {folder}")


if __name__ == "__main__":
    main()
