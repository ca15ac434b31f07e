"""The public interface is what docs/api.md lists, and stays as it was released."""

import ast
import inspect
import json
import re
from importlib import import_module
from pathlib import Path

import pytest

import neuralseq
from tests.compatibility.surface import ROOT, documented, surface

EXAMPLES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("notebooks/*.ipynb"))]


def test_nothing_has_changed_unnoticed():
    assert surface() == Path(__file__).with_name("surface.txt").read_text(encoding="utf-8").splitlines()


def test_the_page_lists_just_what_is_exported():
    stubs = (ROOT / "neuralseq").rglob("__init__.pyi")
    modules = [import_module(".".join(stub.parent.relative_to(ROOT).parts)) for stub in stubs]
    exported = {
        m.__name__: {name for name in m.__all__ if not inspect.ismodule(getattr(m, name))} for m in modules
    }
    # A stub may also export a plain module. All the functions that it defines are then public.
    for module in (getattr(m, name) for m in modules for name in m.__all__):
        if inspect.ismodule(module) and module not in modules:
            own = (
                n for n, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__
            )
            exported[module.__name__] = {name for name in own if not name.startswith("_")}
    assert {module: set(names) for module, names in documented().items()} == exported


def test_every_public_name_is_typed_and_explained():
    assert Path(neuralseq.__file__).with_name("py.typed").exists()
    for module, names in documented().items():
        for name, members in names.items():
            value = getattr(import_module(module), name)
            assert value.__doc__, name
            callables = filter(callable, [value, *(getattr(value, member, None) for member in members)])
            for function in filter(inspect.isroutine, callables):
                signature = inspect.signature(function)
                parameters = (p for p in signature.parameters.values() if p.name != "self")
                assert signature.empty not in [
                    signature.return_annotation,
                    *(p.annotation for p in parameters),
                ]


def code_of(path):
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".md":
        return "\n".join(re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE))
    cells = (cell for cell in json.loads(text)["cells"] if cell["cell_type"] == "code")
    return re.sub(r"(?m)^%.*", "", "\n".join("".join(cell["source"]) for cell in cells))


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_the_examples_use_only_public_names(path):
    public = {f"{module}.{name}" for module, names in documented().items() for name in names}
    used = set()
    for node in ast.walk(ast.parse(code_of(path))):
        if isinstance(node, ast.ImportFrom):
            used.update(f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Attribute) and ast.unparse(node.value) in documented():
            used.add(ast.unparse(node))
    assert {name for name in used if name.startswith("neuralseq.")} <= public | set(documented())
