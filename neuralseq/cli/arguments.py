"""The arguments and `--help` text of every command except `train`, whose arguments Hydra parses."""

from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction, RawDescriptionHelpFormatter
from collections.abc import Callable
from functools import partial
from textwrap import fill
from typing import Any, NoReturn

import neuralseq
from neuralseq.cli import commands
from neuralseq.files import expand_home
from neuralseq.formats.base import OFFSET_UNITS
from neuralseq.formats.io import WAYS_TO_SPLIT
from neuralseq.formats.registry import READABLE, WRITABLE
from neuralseq.messages import escape_controls

_MODEL_HELP = (
    "The trained model: a run folder, its model/ folder, a .ckpt file, or hf://USER/NAME[@REVISION]."
)
_MODELS_HELP = f"{_MODEL_HELP} Several models, separated by commas, are used as an ensemble."
_EXAMPLES = {
    "predict": (
        'echo "Maria left Lisbon." | neuralseq predict runs/ner',
        "neuralseq predict runs/ner article.txt --split sentences -o entities.jsonl",
        "neuralseq predict runs/parser test.conllu --to pretty",
    ),
    "evaluate": ("neuralseq evaluate runs/ner test.txt --report errors.html",),
    "score": ("neuralseq score gold.txt tagged.txt", "neuralseq score gold.txt old.txt new.txt"),
    "convert": ("neuralseq convert train.txt train.jsonl", "neuralseq convert dev.conllu trees.html"),
    "inspect": (
        "neuralseq inspect train.txt",
        "neuralseq inspect train.txt dev.txt test.txt",
        "neuralseq inspect runs/crf --top 5",
    ),
    "vectors": ("neuralseq vectors news.txt.gz vectors.bin",),
    "export": ("neuralseq export runs/ner exported", 'echo "Maria left Lisbon ." | python exported/tag.py'),
    "serve": (
        "neuralseq serve runs/ner",
        "neuralseq serve entities=runs/ner parser=runs/biaffine --port 8080",
    ),
    "push": ("neuralseq push runs/ner hf://ada/ner --dry-run", "neuralseq push runs/ner hf://ada/ner"),
    "doctor": ("neuralseq doctor", "neuralseq doctor --compile"),
}


class _Parser(ArgumentParser):
    """An argument parser whose errors, which quote the arguments, have no raw control characters."""

    def error(self, message: str) -> NoReturn:
        super().error(escape_controls(message))


class _FormatNames(tuple[str, ...]):
    """The built-in formats, for `--help`. Any other name is checked later, as a plugin may add it."""

    def __contains__(self, name: object) -> bool:
        return True


def _names(text: str) -> list[str]:
    """Parse a comma-separated list of names, written as `a,b` or `[a,b]`."""
    return [name.strip() for name in text.strip("[]").split(",")]


def _limit(text: str) -> tuple[str, int]:
    """Parse a value of `--limit`, such as `sentence=50000`, into the limit's name and number."""
    name, _, value = text.partition("=")
    if not value.isdecimal():
        raise ArgumentTypeError(f"expected a name and a number, such as sentence=50000, got {text!r}")
    return name, int(value)


def _option(help: str, metavar: str | None = None, **settings: Any) -> dict[str, Any]:
    """Return the keyword arguments of `add_argument` for an option that several commands share."""
    return {"help": help, **({"metavar": metavar} if metavar else {}), **settings}


# A flag that is None unless it is given, so that the default of the Python function applies.
_SWITCH: dict[str, Any] = {"action": "store_const", "const": True}
# The options that several commands share, by group. A command receives each group as one dictionary, which
# holds only the options that the user gave.
_GROUPS: dict[str, dict[str, dict[str, Any]]] = {
    "reading": {
        "format": _option(
            "The format of the input: %(choices)s. By default it is detected.",
            "FORMAT",
            choices=_FormatNames(READABLE),
        ),
        "encoding": _option(
            "The character encoding of the input. By default it is UTF-8, or else guessed with a warning.",
            "NAME",
        ),
        "columns": _option(
            "The names of the input's columns, such as word,pos,chunk,ner.", "NAMES", type=_names
        ),
        "plain-labels": _option(
            "Read labels without a prefix, such as PER beside a frequent O, as plain labels, not as spans.",
            **_SWITCH,
        ),
        "offsets": _option(
            "The unit of the character offsets in the input: %(choices)s. By default it is detected.",
            "UNIT",
            choices=OFFSET_UNITS,
        ),
        "limit": _option(
            "Set a size limit on the input (line, token, sentence or depth), such as sentence=50000.",
            "NAME=N",
            type=_limit,
            action="append",
        ),
        "split": _option(
            "How plain text is tokenised. `sentences` splits running text into sentences and words. `words` "
            "tokenises each line as one sentence (the default with a model). `spaces` splits at spaces only.",
            choices=WAYS_TO_SPLIT,
        ),
    },
    "loading": {
        "segmenter": _option("A trained tokenizer or word segmenter, to use for raw text.", "MODEL"),
        "exceptions": _option(
            "A file of strings that a learned tokenizer keeps whole, or splits at the tabs given.", "FILE"
        ),
        "lemmas": _option(
            "A file of your own lemmas. Each line has a word, an optional UPOS tag and a lemma, with tabs "
            "between them.",
            "FILE",
        ),
        "rules": _option(
            "A file of phrases whose spans are fixed. Each line has a phrase, a tab and a label. The label O "
            "forbids a span.",
            "FILE",
        ),
        "threshold": _option(
            "Drop predicted spans or spelling errors whose probability is below P.", "P", type=float
        ),
        "words": _option("A file of extra words for a spelling corrector to accept, one per line.", "FILE"),
        "temperature": _option(
            "Divide a tagger's or a parser's scores by T. The default is the calibrated value; 1 means no "
            "calibration.",
            "T",
            type=float,
        ),
        "device": _option("The torch device to run the model on, such as cuda. The default is cpu.", "NAME"),
        "decoder": _option("A tagger's decoding algorithm: viterbi, beam, marginal or sample.", "NAME"),
        "beam": _option("Decode by beam search, with a beam of width N.", "N", type=int),
        "max-length": _option(
            "A constituency parser gives a flat tree to sentences of over N tokens.", "N", type=int
        ),
        "pruning": _option(
            "A PCFG skips a rule over a span whose coarse probability is below P. With 0, it skips none.",
            "P",
            type=float,
        ),
        "projective": _option(
            "Whether a biaffine parser predicts only projective trees, in which no arcs cross.",
            action=BooleanOptionalAction,
        ),
    },
    "scoring": {
        "raw-text": _option(
            "Score from raw text, and print the CoNLL 2018 table. A model then finds the sentences and "
            "tokens itself.",
            **_SWITCH,
        ),
        "punctuation": _option(
            "Whether the attachment scores UAS and LAS count punctuation. By default they do.",
            action=BooleanOptionalAction,
        ),
        "subtypes": _option(
            "Whether the labelled attachment score (LAS) compares relation subtypes, such as nmod:poss and "
            "nmod. By default it does not.",
            action=BooleanOptionalAction,
        ),
    },
}
_PLUGINS = _option(
    "Python files or modules that register your own parts or formats, separated by commas.",
    "NAMES",
    type=lambda text: list(map(expand_home, _names(text))),
)
_GROUP_NOTES = {
    "reading": "An input can also be a folder, a glob in quotes, or files separated by commas.",
}


def make_parser() -> ArgumentParser:
    """Return the argument parser of the `neuralseq` command.

    In the parsed result, `command` is the function to call, and an option of a group is stored under a dotted
    name such as `reading.format`.
    """
    parser = _Parser(
        prog="neuralseq",
        description="Sequence labelling and parsing.",
        epilog="To try it: neuralseq train out=runs/demo. Each command has its own --help.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=neuralseq.__version__)
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND", prog="neuralseq")
    subparsers.add_parser("train", help="Train a model, or run a sweep over several settings.")

    def add(command: Callable[..., None], operands: str, *groups: str) -> Callable[..., None]:
        """Add a subcommand, and return a function that adds an argument to it (see `_add_argument`).

        Args:
            command: The function to run. It gives the subcommand its name, and the first line of its
                docstring is the help.
            operands: The positional arguments, as the usage line shows them.
            groups: The keys of `_GROUPS` whose options the subcommand takes.
        """
        summary = (command.__doc__ or "").partition("\n")[0]
        subparser = subparsers.add_parser(
            command.__name__,
            help=summary,
            usage=" ".join(["%(prog)s", *operands.split(), "[options]"]),
            description=fill(summary, 78),
            epilog="\n  ".join(["examples:", *_EXAMPLES[command.__name__]]),
            formatter_class=RawDescriptionHelpFormatter,
            allow_abbrev=False,  # With abbreviations, a new flag could make an old command line ambiguous.
        )
        subparser.set_defaults(command=command)
        if "reading" in groups:
            subparser.add_argument("--plugins", **_PLUGINS)
        for title in groups:
            group = subparser.add_argument_group(title, _GROUP_NOTES.get(title))
            for name, settings in _GROUPS[title].items():
                group.add_argument(f"--{name}", dest=f"{title}.{name.replace('-', '_')}", **settings)
        return partial(_add_argument, subparser)

    as_json = _option("Print the result as JSON.", action="store_true", dest="as_json")
    report = _option("Also write an HTML report of the scores and errors to FILE.", "FILE")
    to = _option(
        "The format of the output: %(choices)s. By default the output file's extension decides, or else the "
        "format of the input.",
        "FORMAT",
        choices=_FormatNames(WRITABLE),
    )

    predict = add(commands.predict, "MODEL [INPUT] [-o OUTPUT]", "reading", "loading")
    predict("model", _MODELS_HELP)
    predict(
        "input",
        "The file to label: plain text with one sentence per line, or any other format, whose other content "
        "is kept in the output. The default is standard input.",
        nargs="?",
        default="-",
    )
    predict("-o --output", "The file to write. The default is standard output.", default="-")
    predict("--to", **to)
    _add_output_options(predict)
    predict("--workers", "The number of processes that predict.", metavar="N", type=int, default=1)
    predict("--fixed", "Keep the input's own tags, and predict only those that are `?`.", action="store_true")
    predict(
        "--least-certain-first",
        "Sort the sentences by rising confidence, to choose which to annotate next (active learning).",
        action="store_true",
    )

    evaluate = add(commands.evaluate, "MODEL GOLD", "reading", "loading", "scoring")
    evaluate("model", _MODELS_HELP)
    evaluate("gold", "The file with the gold (correct) labels.")
    evaluate("--json", **as_json)
    evaluate("--report", **report)

    score = add(commands.score, "GOLD PREDICTED [OTHER]", "reading", "scoring")
    score("gold", "The file with the gold (correct) labels.")
    score("predicted", "The file with a system's predicted labels for the same sentences.")
    score("other", "A second system's predictions, to compare with the first.", nargs="?")
    score("--report", **report)
    score(
        "--target",
        "The layers to score. The default is `tag`, or else all that the files share.",
        metavar="LAYERS",
        type=_names,
    )
    score("--json", **as_json)

    convert = add(commands.convert, "INPUT OUTPUT", "reading")
    convert("input", "The file to read, or - for standard input.")
    convert("output", "The file to write, or - for standard output.")
    convert("--to", **to)

    inspect = add(commands.inspect, "FILE [DEV [TEST]]", "reading")
    inspect("file", "A corpus in any format, or a trained model as `predict` takes it.")
    inspect("dev", "The dev data, to check against the training data in FILE as a run would.", nargs="?")
    inspect("test", "The test data, to check in the same way.", nargs="?")
    inspect(
        "--top",
        "The number of a model's strongest weights to list for each tag. The default is 10.",
        metavar="N",
        type=int,
        default=10,
    )
    inspect("--json", **as_json)

    vectors = add(commands.vectors, "TEXT OUTPUT")
    vectors("text", "The raw text: a file, a folder, a glob in quotes, or files separated by commas.")
    vectors("output", "The file to write, in word2vec's format. It is binary if its name ends in .bin.")
    vectors("--size", "The size of a vector. The default is 100.", metavar="N", type=int, default=100)
    vectors("--encoding", **_GROUPS["reading"]["encoding"])

    export = add(commands.export, "MODEL OUTPUT")
    export("model", _MODEL_HELP)
    export("output", "The folder to create for the exported model.")
    export("--overwrite", "Replace an earlier export in the folder OUTPUT.", action="store_true")

    serve = add(commands.serve, "MODEL [MODEL ...]", "loading")
    serve(
        "models",
        f"{_MODELS_HELP} A request calls a model by the name of its folder, or by NAME if it is given as "
        "NAME=MODEL.",
        metavar="MODEL",
        nargs="+",
    )
    serve(
        "--host",
        "The address to listen on. The default is 127.0.0.1, which only this machine can reach.",
        metavar="ADDRESS",
        default="127.0.0.1",
    )
    serve(
        "--port",
        "The port. The default is 8000, and 0 picks a free one.",
        metavar="N",
        type=int,
        default=8000,
    )
    serve(
        "--token",
        "A bearer token that requests must send. The default is the environment variable NEURALSEQ_TOKEN, "
        "which other users of the machine cannot see.",
    )
    serve(
        "--max-body",
        "Refuse a larger request with status 413. The default is 1000000.",
        metavar="BYTES",
        type=int,
        default=1_000_000,
    )
    serve(
        "--max-queue",
        "Refuse a request with status 503 while N others are in progress. The default is 128.",
        metavar="N",
        type=int,
        default=128,
    )
    serve(
        "--limit",
        "Set a limit on the characters in a token or the tokens in a sentence. The defaults are token=20000 "
        "and sentence=1000.",
        metavar="NAME=N",
        type=_limit,
        action="append",
    )
    serve("--plugins", **_PLUGINS)
    _add_output_options(serve)

    push = add(commands.push, "MODEL REPOSITORY")
    push("model", _MODELS_HELP)
    push("repository", "The repository, as hf://USER/NAME or USER/NAME. Add @BRANCH for an existing branch.")
    for flag, help in (
        ("--public", "Let anybody download the model. By default the repository is private."),
        ("--overwrite", "Replace a model that the repository already holds."),
        ("--yes", "Upload without asking, although the model holds words of its training data."),
        ("--dry-run", "Print the model card, and upload nothing."),
    ):
        push(flag, help, action="store_true")
    push("--plugins", **_PLUGINS)

    doctor = add(commands.doctor, "")
    doctor(
        "--compile",
        "First compile the kernels of every model into the cache, for an image. This takes minutes.",
        action="store_true",
    )
    return parser


def _add_output_options(add: Callable[..., None]) -> None:
    """Add the options of `load` that put more into a prediction, to the command that `add` stands for."""
    for flag, help, settings in (
        (
            "head-words",
            "A lexicalised PCFG adds each phrase's head word to its label, as in NP=soup.",
            _SWITCH,
        ),
        (
            "k-best",
            "Also output each sentence's K best tag sequences. The output is then JSON Lines.",
            {"metavar": "K", "type": int},
        ),
        (
            "entropy",
            "Also output the entropy over each sentence's tag sequences. The output is then JSON Lines.",
            _SWITCH,
        ),
    ):
        add(f"--{flag}", help, dest=f"loading.{flag.replace('-', '_')}", **settings)


def _add_argument(parser: ArgumentParser, names: str, help: str, **settings: Any) -> None:
    """Add an argument under the space-separated `names`. The help shows a positional one in capitals."""
    if not names.startswith("-"):
        settings.setdefault("metavar", names.upper())
    parser.add_argument(*names.split(), help=help, **settings)
