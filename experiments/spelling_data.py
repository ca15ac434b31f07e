"""Write the files that the spelling experiments read, in `runs/spelling-data` or the one given.

python experiments/spelling_data.py [FOLDER]
"""

import os
import sys
from pathlib import Path

import neuralseq


def main() -> None:
    corpora = Path(os.environ["NEURALSEQ_CORPORA"])
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "runs/spelling-data")

    # Norvig's test sets were drawn from Birkbeck's, so any pair that shares a word with them goes.
    tests = [s for n in (1, 2) for s in neuralseq.read(corpora / f"spelling/spell-testset{n}.txt")]
    tested = {word.lower() for s in tests for word in (s.text, s.corrected)}
    birkbeck = neuralseq.read(corpora / "spelling/missp.dat")
    kept = [s for s in birkbeck if tested.isdisjoint((s.text.lower(), s.corrected.lower()))]
    neuralseq.write(kept, folder / "birkbeck.tsv", format="misspellings")

    # Cut in the order of the file, so that the parts share as few writers as can be.
    holbrook = neuralseq.read(corpora / "spelling/holbrook-tagged.dat")
    half = len(holbrook) // 2
    parts = {
        "train": holbrook[: half * 2 // 3],
        "dev": holbrook[half * 2 // 3 : half],
        "test": holbrook[half:],
    }
    for name, part in parts.items():
        neuralseq.write(filter(None, part), folder / f"holbrook-{name}.txt", format="marked_errors")

    realec = neuralseq.read(corpora / "realec_ged/dev.tsv")
    tenth = len(realec) // 10
    for name, part in (
        ("train", realec[: -2 * tenth]),
        ("dev", realec[-2 * tenth : -tenth]),
        ("test", realec[-tenth:]),
    ):
        neuralseq.write(part, folder / f"realec-{name}.tsv")
    print(f"Kept {len(kept):,} of Birkbeck's {len(birkbeck):,} pairs; the files are in {folder}")


if __name__ == "__main__":
    main()
