"""The `neuralseq` command and its arguments."""

import sys
from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction
from collections.abc import Callable, Sequence
from typing import Any

import neuralseq
from neuralseq.cli import commands
from neuralseq.cli.reporting import reporting
from neuralseq.corpus.formats import FORMATS, READABLE
from neuralseq.corpus.io import SPLITS
from neuralseq.corpus.limits import Limits

_MODEL_HELP = "a run folder, its model/ folder, or a .ckpt file; several taggers, as A,B, are an ensemble"


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.strip("[]").split(",")]


def _limit(text: str) -> tuple[str, int]:
    name, _, value = text.partition("=")
    if not value.isdecimal():
        raise ArgumentTypeError(f"expected a name and a number, as sentence=50000, got {text!r}")
    return name, int(value)


# Options that several commands share. A command gets those that were given as one dictionary a group.
_GROUPS: dict[str, dict[str, dict[str, Any]]] = {
    "reading": {
        "format": {"choices": READABLE, "help": "default: recognised from the file"},
        "encoding": {"metavar": "NAME", "help": "default: UTF-8, or else a guess that is announced"},
        "columns": {"metavar": "NAMES", "type": _names, "help": "the columns' names, as word,pos,chunk,ner"},
        "limit": {
            "metavar": "NAME=N",
            "type": _limit,
            "action": "append",
            "help": "read a longer line, token or sentence, or a greater depth, than by default",
        },
        "split": {
            "choices": SPLITS,
            "help": "what to find in plain text: the sentences of running text, the words of each line "
            "(default with a model), or only spaces between tokens",
        },
    },
    "loading": {
        "segmenter": {"metavar": "MODEL", "help": "a trained segmenter, to find the words of raw text"},
        "threshold": {"metavar": "P", "type": float, "help": "drop spans or errors of a lower probability"},
        "words": {"metavar": "FILE", "help": "words for a spelling corrector to accept, one a line"},
        "temperature": {
            "metavar": "T",
            "type": float,
            "help": "default: as calibrated; 1 for no calibration",
        },
        "device": {"metavar": "NAME", "help": "a torch device, such as cuda (default: cpu)"},
        "plugins": {
            "metavar": "FILES",
            "type": _names,
            "help": "Python files or modules with your own parts",
        },
        "decoder": {"choices": ("viterbi", "beam", "marginal", "sample"), "help": "how a chain chooses tags"},
        "beam": {"metavar": "N", "type": int, "help": "search with a beam of this width"},
        "max-length": {"metavar": "N", "type": int, "help": "longer sentences get a flat fallback tree"},
        "projective": {
            "action": BooleanOptionalAction,
            "help": "keep a biaffine parser's arcs from crossing",
        },
    },
    "scoring": {
        "punctuation": {"action": BooleanOptionalAction, "help": "count it in UAS and LAS (default: yes)"},
        "subtypes": {
            "action": BooleanOptionalAction,
            "help": "tell nmod:poss from nmod in LAS (default: no)",
        },
    },
}


def main(arguments: Sequence[str] | None = None) -> None:
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    if arguments[:1] == ["train"]:
        from neuralseq.cli.train import main as train

        sys.argv = ["neuralseq train", *arguments[1:]]  # Hydra reads its arguments from there.
        train()
        return
    if arguments == ["--version"]:
        print(neuralseq.__version__)
        return
    options = vars(_parser().parse_args(arguments))
    for key in [key for key in options if "." in key]:
        group, name = key.split(".")
        value, members = options.pop(key), options.setdefault(group, {})
        if value is not None:
            members[name] = value
    with reporting():
        if limits := options.get("reading", {}).pop("limit", None):
            options["reading"]["limits"] = Limits.of(dict(limits))
        options.pop("command")(**options)


def _parser() -> ArgumentParser:
    parser = ArgumentParser(prog="neuralseq", description="Sequence labelling and parsing.")
    parser.add_argument("--version", action="version", help="show the version and exit")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")
    subparsers.add_parser("train", help="Train a model; see `neuralseq train --help`.")

    def add(command: Callable[..., None], *groups: str) -> ArgumentParser:
        subparser = subparsers.add_parser(command.__name__, help=command.__doc__, description=command.__doc__)
        subparser.set_defaults(command=command)
        for title in groups:
            group = subparser.add_argument_group(title)
            for name, settings in _GROUPS[title].items():
                group.add_argument(f"--{name}", dest=f"{title}.{name.replace('-', '_')}", **settings)
        return subparser

    as_json: dict[str, Any] = {"action": "store_true", "dest": "as_json", "help": "print JSON"}
    report: dict[str, Any] = {"metavar": "FILE", "help": "also write an HTML page of scores and errors"}
    to: dict[str, Any] = {"choices": FORMATS, "help": "default: as OUTPUT's extension says, or the input's"}

    predict = add(commands.predict, "reading", "loading")
    predict.add_argument("model", metavar="MODEL", help=_MODEL_HELP)
    predict.add_argument("input", metavar="INPUT", nargs="?", default="-", help="default: standard input")
    predict.add_argument("-o", "--output", default="-", help="default: standard output")
    predict.add_argument("--to", **to)
    predict.add_argument(
        "--k-best",
        dest="loading.k_best",
        metavar="K",
        type=int,
        help="list the K best sequences of tags, in JSON Lines",
    )
    predict.add_argument(
        "--entropy",
        dest="loading.entropy",
        action="store_const",
        const=True,
        help="give each sentence's entropy, in JSON Lines",
    )
    predict.add_argument("--workers", metavar="N", type=int, default=1, help="processes to share the work")
    predict.add_argument(
        "--fixed", action="store_true", help="keep to the input's own tags, and fill in those that are ?"
    )
    predict.add_argument(
        "--least-certain-first", action="store_true", help="sort the sentences, to choose what to label next"
    )

    evaluate = add(commands.evaluate, "reading", "loading", "scoring")
    evaluate.add_argument("model", metavar="MODEL", help=_MODEL_HELP)
    evaluate.add_argument("gold", metavar="GOLD", help="a labelled file")
    evaluate.add_argument("--json", **as_json)
    evaluate.add_argument("--report", **report)

    score = add(commands.score, "reading", "scoring")
    score.add_argument("gold", metavar="GOLD", help="a labelled file")
    score.add_argument("predicted", metavar="PREDICTED", help="the same sentences, as a system labelled them")
    score.add_argument("other", metavar="OTHER", nargs="?", help="a second system's output, to compare with")
    score.add_argument("--report", **report)
    score.add_argument("--target", type=_names, help="the layers to score (default: tag, or all they share)")
    score.add_argument("--json", **as_json)

    convert = add(commands.convert, "reading")
    convert.add_argument("input", metavar="INPUT", help="a file, or - for standard input")
    convert.add_argument("output", metavar="OUTPUT", help="a file, or - for standard output")
    convert.add_argument("--to", **to)

    inspect = add(commands.inspect, "reading")
    inspect.add_argument("file", metavar="FILE", help=f"a corpus in any format, or {_MODEL_HELP}")
    inspect.add_argument(
        "--top", type=int, default=10, help="how many of a model's weights to list for each tag"
    )
    inspect.add_argument("--plugins", **_GROUPS["loading"]["plugins"], default=[])
    inspect.add_argument("--json", **as_json)

    export = add(commands.export)
    export.add_argument("model", metavar="MODEL", help=_MODEL_HELP)
    export.add_argument("output", metavar="OUTPUT", help="a folder to make")
    export.add_argument("--overwrite", action="store_true", help="replace an earlier export there")
    return parser
