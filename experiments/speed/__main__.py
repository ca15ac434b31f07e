"""Time neuralseq beside its peers, and print the table of all the results so far.

python -m experiments speed                             every benchmark, on one thread
python -m experiments speed --threads 2 --only crf      adds to the results, or replaces its own
python -m experiments speed --only --publish            measures nothing, and updates the docs

NEURALSEQ_CORPORA names a folder that holds conll2003/ and ud_english_ewt/. Our models are the runs of the
experiments conll2003 and ewt_greedy, and the peers' are kept in the work folder. Each is trained once.
"""

import argparse
import logging
import os
import sys
from importlib import import_module
from pathlib import Path

from neuralseq.cli.reporting import reporting

from ..places import require_corpora
from ..processes import thread_limits
from ..running import needs

# A module is imported only to be run, so that one benchmark does not need the peers of the others.
BENCHMARKS = {
    "crf": ("crf", "loss"),
    "crf-long": ("crf", "long_loss"),
    "viterbi": ("crf", "viterbi"),
    "crf-torch": ("crf", "vectorised_loss"),
    "torch-struct": ("beside_torch_struct", "loss"),
    "crfsuite": ("beside_crfsuite", "tagging"),
    "spacy": ("beside_spacy", "tagging"),
    "flair": ("beside_flair", "tagging"),
    "limit": ("limit", "tagging"),
    "training": ("training", "epoch"),
    "udpipe": ("beside_udpipe", "parsing"),
    "start-up": ("start_up", "one_sentence"),
}
CPU_ONLY = ("crf-torch", "training", "udpipe", "start-up")
# The experiment whose corpus a benchmark reads.
CORPUS_OF = {
    **dict.fromkeys(("crfsuite", "spacy", "flair", "limit", "training"), "conll2003"),
    "udpipe": "ewt_greedy",
}
DOCS = Path(__file__).parents[2] / "docs"

logger = logging.getLogger("neuralseq.experiments")


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected at least 1, got {text}")
    return int(text)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "python -m experiments speed", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    add = parser.add_argument
    add("--only", nargs="*", choices=BENCHMARKS, metavar="NAME", help=", ".join(BENCHMARKS))
    add("--threads", type=positive, default=1, help="for both sides (default: 1)")
    add("--device", choices=("cpu", "cuda"), default="cpu", help="of the CRF layer and the tagger")
    add("--rounds", type=positive, help="turns for each side (default: fewer, the slower the peer)")
    add("--work", type=Path, default=Path("runs/speed"), help="for peers and results (default: runs/speed)")
    add("--results", type=Path, help="the JSON file to add to (default: results.json in the work folder)")
    add("--tagger", type=Path, help="the default bilstm_crf, trained on CoNLL-2003")
    add("--parser", type=Path, help="a greedy chen_manning, trained on EWT with gold UPOS")
    add("--crfsuite", type=Path, help="a CRFsuite model that this command trained before")
    add("--udpipe", type=Path, help="a UDPipe 1 model trained in full on EWT; its accuracy is then reported")
    add("--publish", nargs="?", type=Path, const=DOCS, metavar="DOCS", help="write the docs' table and chart")
    arguments = parser.parse_args()
    possible = [name for name in BENCHMARKS if arguments.device == "cpu" or name not in CPU_ONLY]
    if arguments.only is None:
        arguments.only = possible
    if impossible := [name for name in arguments.only if name not in possible]:
        parser.error(f"{impossible[0]} runs only with --device cpu")
    return arguments


def run(arguments: argparse.Namespace) -> None:
    require_corpora(path for name in arguments.only if name in CORPUS_OF for path in needs(CORPUS_OF[name]))
    from . import chart, results, table
    from .bench import Bench

    path = arguments.results or arguments.work / "results.json"
    given = {name: getattr(arguments, name) for name in ("tagger", "parser", "crfsuite", "udpipe")}
    bench = Bench(arguments.threads, arguments.device, arguments.rounds, arguments.work, given)
    runs = results.read(path)
    for name in arguments.only:
        logger.info("Running %s", name)
        bench.warn_if_busy()
        module, function = BENCHMARKS[name]
        comparisons = list(getattr(import_module(f"{__package__}.{module}"), function)(bench))
        runs = results.add(path, results.Run(name, bench.device, bench.threads, bench.machine, comparisons))
    if not runs:
        sys.exit(f"error: there are no results in {path}")
    runs.sort(key=lambda run: (list(BENCHMARKS).index(run.benchmark), run.device, run.threads))
    print(markdown := table.markdown(runs))
    if arguments.publish:
        table.insert(markdown, arguments.publish / "results.md")
        chart.draw(runs, arguments.publish / "pictures" / "speed.svg")


def main() -> None:
    arguments = parse_arguments()
    os.environ.update(thread_limits(arguments.threads))  # For this process, and for those that are timed.
    with reporting():
        try:
            run(arguments)
        except ModuleNotFoundError as error:
            sys.exit(f"error: {error}; see experiments/README.md, or choose other benchmarks with --only")


if __name__ == "__main__":
    main()
