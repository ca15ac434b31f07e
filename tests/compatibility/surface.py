"""All that a user's program can rely on, a line each. To add to what is pinned:

python -m tests.compatibility.surface > tests/compatibility/surface.txt
"""

import inspect
import pkgutil
import re
import tomllib
from importlib import import_module
from pathlib import Path

from omegaconf import OmegaConf

from neuralseq import registry
from neuralseq.cli.arguments import make_parser
from neuralseq.training.overrides import CONFIGS, dotted

ROOT = Path(__file__).parents[2]


def documented():
    """From docs/api.md: each module's public names, and each name's public members."""
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    return {
        module: {
            name: re.findall(r"`(\w+)`", members)
            for names, members in re.findall(r"^\| (`.*?) \|.*\|(.*)\|$", table, re.MULTILINE)
            for name in re.findall(r"`(\w+)`", names)
        }
        for module, table in re.findall(r"^## `([\w.]+)`\n(.*?)(?=^## |\Z)", page, re.DOTALL | re.MULTILINE)
    }


def signature(function):
    """Without the annotations, whose spelling depends on the versions of Python and torch."""
    parameters = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    return str(inspect.Signature([p for p in parameters if p.name not in ("self", "cls")]))


def member(cls, name):
    found = inspect.getattr_static(cls, name, None)
    if inspect.isfunction(found) or isinstance(found, classmethod | staticmethod):
        return name + signature(getattr(cls, name))
    owners = [owner for owner in cls.__mro__ if owner.__module__.startswith("neuralseq.")]
    is_set = any(
        name in vars(owner)
        or name in inspect.get_annotations(owner)
        or re.search(rf"self\.{name}\b[^=\n(]* = ", inspect.getsource(owner))
        for owner in owners
    )
    assert is_set, f"{cls.__name__} has no {name}"
    return name


def python_lines():
    for module, names in documented().items():
        for name, members in names.items():
            value = getattr(import_module(module), name)
            yield f"{module}.{name}{'' if inspect.isclass(value) else signature(value)}"
            yield from (f"{module}.{name}.{member(value, each)}" for each in members)


def command_lines():
    [commands] = make_parser()._subparsers._group_actions
    for name, parser in commands.choices.items():
        operands = [
            a.metavar + {"?": "?", "+": "+"}.get(a.nargs, "") for a in parser._actions if not a.option_strings
        ]
        yield " ".join(["command", name, *operands])
        for action in parser._actions:
            if action.option_strings and action.dest != "help":
                yield " ".join(["command", name, *action.option_strings, *sorted(action.choices or ())])


def config_lines():
    for path in sorted(CONFIGS.rglob("*.yaml")):
        keys = dict(dotted(OmegaConf.to_container(OmegaConf.load(path))))
        own = [key for key in keys if not key.startswith(("defaults", "hydra.", "space."))]
        yield " ".join(["config", path.relative_to(CONFIGS).with_suffix("").as_posix(), *sorted(own)])


def decoding_lines():
    for module in registry._BUILT_IN:
        import_module(f"neuralseq.{module}")
    for name, classes in sorted(registry._CLASSES.items()):
        built_in = (cls for cls in classes if cls.__module__.startswith("neuralseq."))
        if options := sorted({option for cls in built_in for option in getattr(cls, "decoding_options", ())}):
            yield " ".join(["load", name, *options])


def service_lines():
    from neuralseq.serving import app, schema, settings

    yield f"service environment {settings.TOKEN_VARIABLE}"
    service = app.make_app({}, settings.Settings.of("127.0.0.1", 0, "token", 1, 1, {})).__wrapped__
    for path, operations in service.openapi()["paths"].items():
        for method, operation in operations.items():
            yield " ".join(["service", method.upper(), path, *sorted(operation["responses"])])
    for kind in (schema.Query, schema.Answer, schema.ModelSummary, schema.Health, schema.Refusal):
        yield " ".join(["service", kind.__name__, *sorted(kind.model_fields)])


def spacy_lines():
    groups = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["entry-points"]
    for group, entries in groups.items():
        for name, target in entries.items():
            yield f"{group} {name}{signature(pkgutil.resolve_name(target))}"


def surface():
    return [
        *python_lines(),
        *decoding_lines(),
        *command_lines(),
        *config_lines(),
        *service_lines(),
        *spacy_lines(),
    ]


if __name__ == "__main__":
    print(*surface(), sep="\n")
