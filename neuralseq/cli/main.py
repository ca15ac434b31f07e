"""The entry point of the `neuralseq` command."""

import sys
from collections.abc import Sequence

from neuralseq.cli.arguments import make_parser
from neuralseq.cli.reporting import reporting
from neuralseq.corpus.limits import Limits
from neuralseq.plugins import import_plugins
from neuralseq.termination import exit_on_sigterm


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command that `arguments` name. By default they are the process's command-line arguments."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    if arguments[:1] == ["train"]:
        from neuralseq.cli.train import main as train

        sys.argv = ["neuralseq train", *arguments[1:]]  # Hydra reads its arguments from `sys.argv`.
        train()
        return
    options = vars(make_parser().parse_args(arguments or ["--help"]))
    # Gather options such as `reading.format` into one dictionary per group.
    for key in [key for key in options if "." in key]:
        group, name = key.split(".")
        value, members = options.pop(key), options.setdefault(group, {})
        if value is not None:
            members[name] = value
    with reporting(), exit_on_sigterm():
        import_plugins(options.pop("plugins", None) or ())
        if limits := options.get("reading", {}).pop("limit", None):
            options["reading"]["limits"] = Limits.of(dict(limits))
        options.pop("command")(**options)
