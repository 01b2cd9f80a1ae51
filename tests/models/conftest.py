import pytest
import sklearn.gaussian_process  # noqa: F401  (loads the libraries whose threads are limited below)
from threadpoolctl import threadpool_limits


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    """Threads only slow matrices this small."""
    with threadpool_limits(1):
        yield
