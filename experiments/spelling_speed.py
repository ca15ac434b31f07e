"""A corrector beside symspellpy, on lists of misspellings, with the same word counts.

python experiments/spelling_speed.py MODEL WORD_COUNTS LIST [LIST ...]
"""

import resource
import sys
import time
from statistics import mean

import torch

import neuralseq
import neuralseq.saving

REPEATS = 15


def main() -> None:
    path, counts, *lists = sys.argv[1:]
    torch.set_num_threads(1)
    started = time.perf_counter()
    model = neuralseq.load(path)
    model.predict(["frist"])
    seconds, memory = (
        time.perf_counter() - started,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
    )
    print(f"Loaded and corrected one word in {seconds:.2f} s; the process has taken {memory:.2f} GB\n")

    from symspellpy import SymSpell, Verbosity

    peer = SymSpell(max_dictionary_edit_distance=2, prefix_length=7)
    peer.load_dictionary(counts, 0, 1)
    systems = {
        "neuralseq": lambda words: [sentence.corrected for sentence in model.predict([[w] for w in words])],
        "symspellpy": lambda words: [
            peer.lookup(w, Verbosity.TOP, 2, include_unknown=True)[0].term for w in words
        ],
    }
    golds = [neuralseq.read(name, format="misspellings") for name in lists]
    words = [sentence.text for gold in golds for sentence in gold]
    times, answers = {system: [] for system in systems}, {}
    for _ in range(REPEATS):  # In turn, so that both meet the same drift.
        for system, correct in systems.items():
            started = time.perf_counter()
            answers[system] = dict(zip(words, correct(words), strict=True))
            times[system].append(time.perf_counter() - started)
    print("| System | Top-1 on each list | Words a second |\n|---|---|---|")
    for system, answer in answers.items():
        shares = (mean(answer[s.text].lower() == s.corrected.lower() for s in gold) for gold in golds)
        scores, speed = ", ".join(f"{100 * share:.1f}" for share in shares), len(words) / min(times[system])
        print(f"| {system} | {scores} | {speed:,.0f} |")


if __name__ == "__main__":
    main()
