import os
from pathlib import Path

import pytest

# Tests share compiled code with each other and with their subprocesses, but not with the user.
os.environ.setdefault("KPFM_CACHE", str(Path(__file__).parents[1] / ".pytest_cache" / "compiled"))


@pytest.fixture(autouse=True, scope="session")
def float64():
    """Tests that call the model directly run it as the public functions do."""
    import jax

    from kpfm_jax.core.runtime import computation

    computation(lambda: None)()
    with jax.enable_x64(True):
        yield
