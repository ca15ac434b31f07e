import warnings
from importlib.util import find_spec

import pytest

from neuralseq.structures.chain import scaled


@pytest.fixture
def interpreter():
    """Triton's interpreter, which runs its kernels on the CPU."""
    if not find_spec("triton"):
        pytest.skip("Triton is not installed")
    import triton

    if not triton.knobs.runtime.interpret:
        pytest.skip("TRITON_INTERPRET is off")
    # It computes in NumPy, which warns of the log of 0.
    warnings.filterwarnings("ignore", category=RuntimeWarning, module="triton")


@pytest.fixture(params=["compiled", "vectorised", "vectorised in log space", "triton"])
def backend(request, monkeypatch):
    """Each of the chain's back ends, and the way that the vectorised one takes under `torch.compile`."""
    if request.param == "vectorised in log space":
        monkeypatch.setattr(scaled, "can_read", lambda tensor: False)
    if request.param == "triton":
        request.getfixturevalue("interpreter")
    return request.param.split()[0]


def pytest_collection_modifyitems(items):
    """The interpreter is slow, so it gets few of the random cases, and no long row."""

    def is_too_slow(item):
        params = item.callspec.params if hasattr(item, "callspec") else {}
        return params.get("backend") == "triton" and (params.get("seed", 2) != 2 or "_long_" in item.name)

    items[:] = [item for item in items if not is_too_slow(item)]
