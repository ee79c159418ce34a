import jax
import pytest


@pytest.fixture(autouse=True)
def _float64():
    """These tests call the model directly, not through a public function."""
    with jax.enable_x64(True):
        yield
