"""The commands' arguments, and their help."""

from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction, RawDescriptionHelpFormatter
from collections.abc import Callable
from textwrap import fill
from typing import Any

import neuralseq
from neuralseq.cli import commands
from neuralseq.formats.io import WAYS_TO_SPLIT
from neuralseq.formats.registry import FORMATS, READABLE

_MODEL_HELP = "a run folder, its model/ folder, or a .ckpt file"
_MODELS_HELP = f"{_MODEL_HELP}; several taggers, as A,B, are an ensemble"
_EXAMPLES = {
    "predict": (
        'echo "Maria left Lisbon." | neuralseq predict runs/ner',
        "neuralseq predict runs/ner article.txt --split sentences -o entities.jsonl",
        "neuralseq predict runs/parser test.conllu --to pretty",
    ),
    "evaluate": ("neuralseq evaluate runs/ner test.txt --report errors.html",),
    "score": ("neuralseq score gold.txt tagged.txt", "neuralseq score gold.txt old.txt new.txt"),
    "convert": ("neuralseq convert train.txt train.jsonl", "neuralseq convert dev.conllu trees.html"),
    "inspect": ("neuralseq inspect train.txt", "neuralseq inspect runs/crf --top 5"),
    "export": ("neuralseq export runs/ner exported", 'echo "Maria left Lisbon ." | python exported/tag.py'),
}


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
        "format": {
            "choices": READABLE,
            "metavar": "FORMAT",
            "help": "the input's: %(choices)s (default: recognised from the file)",
        },
        "encoding": {
            "metavar": "NAME",
            "help": "the input's (default: UTF-8, or else a guess that is announced)",
        },
        "columns": {"metavar": "NAMES", "type": _names, "help": "the columns' names, as word,pos,chunk,ner"},
        "limit": {
            "metavar": "NAME=N",
            "type": _limit,
            "action": "append",
            "help": "raise the limit on a line, token, sentence or depth, as sentence=50000",
        },
        "split": {
            "choices": WAYS_TO_SPLIT,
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
            "help": "divides a tagger's scores (default: as calibrated; 1 for no calibration)",
        },
        "device": {"metavar": "NAME", "help": "a torch device, such as cuda (default: cpu)"},
        "plugins": {
            "metavar": "NAMES",
            "type": _names,
            "help": "Python files or modules with your own parts, parted by commas",
        },
        "decoder": {"metavar": "NAME", "help": "how a tagger chooses: viterbi, beam, marginal or sample"},
        "beam": {"metavar": "N", "type": int, "help": "search with a beam of this width"},
        "max-length": {
            "metavar": "N",
            "type": int,
            "help": "a constituency parser gives longer sentences a flat tree",
        },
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


def make_parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="neuralseq",
        description="Sequence labelling and parsing.",
        epilog="To try it: neuralseq train out=runs/demo. Each command has its own --help.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=neuralseq.__version__)
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND", prog="neuralseq")
    subparsers.add_parser("train", help="Train a model, or sweep over several.")

    def add(command: Callable[..., None], operands: str, *groups: str) -> ArgumentParser:
        subparser = subparsers.add_parser(
            command.__name__,
            help=command.__doc__,
            usage=f"%(prog)s {operands} [options]",
            description=fill(command.__doc__ or "", 78),
            epilog="\n  ".join(["examples:", *_EXAMPLES[command.__name__]]),
            formatter_class=RawDescriptionHelpFormatter,
            allow_abbrev=False,  # Or a new flag could make an old command ambiguous.
        )
        subparser.set_defaults(command=command)
        for title in groups:
            group = subparser.add_argument_group(title)
            for name, settings in _GROUPS[title].items():
                group.add_argument(f"--{name}", dest=f"{title}.{name.replace('-', '_')}", **settings)
        return subparser

    as_json: dict[str, Any] = {"action": "store_true", "dest": "as_json", "help": "print JSON"}
    report: dict[str, Any] = {"metavar": "FILE", "help": "also write an HTML page of scores and errors"}
    to: dict[str, Any] = {
        "choices": FORMATS,
        "metavar": "FORMAT",
        "help": "the output's: %(choices)s (default: as its extension says, or the input's)",
    }

    predict = add(commands.predict, "MODEL [INPUT] [-o OUTPUT]", "reading", "loading")
    predict.add_argument("model", metavar="MODEL", help=_MODELS_HELP)
    predict.add_argument(
        "input",
        metavar="INPUT",
        nargs="?",
        default="-",
        help="text, or a file in any format (default: standard input)",
    )
    predict.add_argument("-o", "--output", default="-", help="a file to write (default: standard output)")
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
        "--fixed",
        action="store_true",
        help="take the input's own tags as fixed, and fill in those that are ?",
    )
    predict.add_argument(
        "--least-certain-first", action="store_true", help="sort the sentences, to choose what to label next"
    )

    evaluate = add(commands.evaluate, "MODEL GOLD", "reading", "loading", "scoring")
    evaluate.add_argument("model", metavar="MODEL", help=_MODELS_HELP)
    evaluate.add_argument("gold", metavar="GOLD", help="a labelled file")
    evaluate.add_argument("--json", **as_json)
    evaluate.add_argument("--report", **report)

    score = add(commands.score, "GOLD PREDICTED [OTHER]", "reading", "scoring")
    score.add_argument("gold", metavar="GOLD", help="a labelled file")
    score.add_argument("predicted", metavar="PREDICTED", help="the same sentences, as a system labelled them")
    score.add_argument("other", metavar="OTHER", nargs="?", help="a second system's output, to compare with")
    score.add_argument("--report", **report)
    score.add_argument(
        "--target",
        metavar="LAYERS",
        type=_names,
        help="the layers to score (default: tag, or all they share)",
    )
    score.add_argument("--json", **as_json)

    convert = add(commands.convert, "INPUT OUTPUT", "reading")
    convert.add_argument("input", metavar="INPUT", help="a file, or - for standard input")
    convert.add_argument("output", metavar="OUTPUT", help="a file, or - for standard output")
    convert.add_argument("--to", **to)

    inspect = add(commands.inspect, "FILE", "reading")
    inspect.add_argument("file", metavar="FILE", help=f"a corpus in any format, or {_MODEL_HELP}")
    inspect.add_argument(
        "--top",
        metavar="N",
        type=int,
        default=10,
        help="how many of a model's weights to list for each tag (default: 10)",
    )
    inspect.add_argument("--plugins", **_GROUPS["loading"]["plugins"], default=[])
    inspect.add_argument("--json", **as_json)

    export = add(commands.export, "MODEL OUTPUT")
    export.add_argument("model", metavar="MODEL", help=_MODEL_HELP)
    export.add_argument("output", metavar="OUTPUT", help="a folder to make")
    export.add_argument("--overwrite", action="store_true", help="replace an earlier export there")
    return parser
