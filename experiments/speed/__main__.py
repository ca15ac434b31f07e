"""Time neuralseq and other libraries (peers), and print the table of all results so far.

python -m experiments speed                             run every benchmark, on one thread
python -m experiments speed --threads 2 --only crf      run one benchmark, and add or replace its results
python -m experiments speed --only --publish            measure nothing, and update the docs

Set NEURALSEQ_CORPORA to a folder that holds conll2003/ and ud_english_ewt/. Our models are the runs of the
experiments conll2003, ewt_greedy and ewt_pipeline. The peers' models and the results are kept in the work
folder. Each model is trained only once.
"""

import argparse
import logging
import os
import sys
from importlib import import_module
from pathlib import Path

from neuralseq.cli.reporting import reporting

from ..corpora import require_corpora
from ..processes import thread_limits
from ..running import required_paths

# The module and function of each benchmark. They are imported late, so only the chosen peers are needed.
BENCHMARKS = {
    "crf": ("crf", "loss"),
    "crf-long": ("crf", "long_loss"),
    "viterbi": ("crf", "viterbi"),
    "crf-torch": ("crf", "vectorised_loss"),
    "torch-struct": ("crf", "loss_beside_torch_struct"),
    "crfsuite": ("prediction", "beside_crfsuite"),
    "spacy": ("prediction", "beside_spacy"),
    "flair": ("beside_flair", "tagging"),
    "training": ("beside_flair", "training"),
    "udpipe": ("prediction", "beside_udpipe"),
    "start-up": ("prediction", "start_up"),
    "one-sentence": ("latency", "one_sentence"),
    "one-sentence-spacy": ("latency", "one_sentence_beside_spacy"),
    "first-prediction": ("latency", "first_prediction"),
    "two-cores": ("cores", "two_cores"),
    "tagging-limit": ("cores", "tagging_limit"),
    "serving": ("serving", "many_clients"),
    "overload": ("serving", "overload"),
    "training-checkout": ("training", "beside_checkout"),
    "training-threads": ("training", "threads"),
    "training-limit": ("training", "limit"),
}
CPU_ONLY = ("crf-torch", "training", "udpipe", "start-up", "serving", "overload")
CPU_ONLY += ("training-checkout", "training-threads", "training-limit")
CPU_ONLY += ("one-sentence", "one-sentence-spacy", "first-prediction", "two-cores", "tagging-limit")
# The experiment whose corpus a benchmark reads.
CORPUS_OF = {
    **dict.fromkeys(("training-checkout", "training-threads", "training-limit"), "conll2003"),
    **dict.fromkeys(("crfsuite", "spacy", "flair", "training"), "conll2003"),
    **dict.fromkeys(("one-sentence-spacy", "tagging-limit", "overload"), "conll2003"),
    **dict.fromkeys(("udpipe", "one-sentence", "first-prediction", "two-cores", "serving"), "ewt_greedy"),
}
DOCS = Path(__file__).parents[2] / "docs"

logger = logging.getLogger("neuralseq.experiments")


def positive(text: str) -> int:
    """Parse a command-line value that must be a positive integer."""
    if int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected at least 1, got {text}")
    return int(text)


def parse_arguments() -> argparse.Namespace:
    """Parse the command line. By default `only` lists every benchmark that can run on the device."""
    parser = argparse.ArgumentParser(
        "python -m experiments speed", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    add = parser.add_argument
    add(
        "--only",
        nargs="*",
        choices=BENCHMARKS,
        metavar="NAME",
        help=f"run only these: {', '.join(BENCHMARKS)}",
    )
    add("--threads", type=positive, default=1, help="CPU threads for both libraries (default: 1)")
    add("--device", choices=("cpu", "cuda"), default="cpu", help="where the CRF layer and the tagger run")
    add("--rounds", type=positive, help="timed rounds for each library (default: 2 to 7)")
    add("--work", type=Path, default=Path("runs/speed"), help="the work folder (default: runs/speed)")
    add("--results", type=Path, help="the JSON file to add to (default: results.json in the work folder)")
    add("--tagger", type=Path, help="the default bilstm_crf, trained on CoNLL-2003")
    add("--parser", type=Path, help="a greedy chen_manning, trained on EWT with gold UPOS")
    add("--pipeline", type=Path, help="a ud_pipeline, trained on EWT")
    add("--crfsuite", type=Path, help="a CRFsuite model that this command trained before")
    add("--udpipe", type=Path, help="a UDPipe 1 model trained in full on EWT; its accuracy is then reported")
    add("--checkout", type=Path, help="another checkout of neuralseq, for training-checkout")
    add("--epochs", type=positive, help="epochs of each run in the training-* benchmarks (default: 2 or 3)")
    add("--publish", nargs="?", type=Path, const=DOCS, metavar="DOCS", help="write the docs' table and chart")
    arguments = parser.parse_args()
    possible = [name for name in BENCHMARKS if arguments.device == "cpu" or name not in CPU_ONLY]
    if arguments.only is None:
        arguments.only = possible
    if impossible := [name for name in arguments.only if name not in possible]:
        parser.error(f"{impossible[0]} runs only with --device cpu")
    return arguments


def run(arguments: argparse.Namespace) -> None:
    """Run the chosen benchmarks, save and print the results, and update the docs if asked to."""
    experiments = [CORPUS_OF[name] for name in arguments.only if name in CORPUS_OF]
    require_corpora(path for name in experiments for path in required_paths(name))
    from . import chart, results
    from .bench import Bench

    path = arguments.results or arguments.work / "results.json"
    given = {
        name: getattr(arguments, name)
        for name in ("tagger", "parser", "pipeline", "crfsuite", "udpipe", "checkout")
    }
    bench = Bench(
        arguments.threads, arguments.device, arguments.rounds, arguments.work, given, arguments.epochs
    )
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
    print(markdown := results.markdown(runs))
    if arguments.publish:
        results.insert(markdown, arguments.publish / "results.md")
        chart.draw(runs, arguments.publish / "pictures" / "speed.svg")


def main() -> None:
    arguments = parse_arguments()
    os.environ.update(thread_limits(arguments.threads))  # Child processes inherit these too.
    with reporting():
        try:
            run(arguments)
        except ModuleNotFoundError as error:
            sys.exit(f"error: {error}; see experiments/README.md, or choose other benchmarks with --only")


if __name__ == "__main__":
    main()
