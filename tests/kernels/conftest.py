from importlib import import_module

import pytest

from mmfbo._kernels import supported


@pytest.fixture(params=supported(), scope="session")
def native(request):
    """Each build that this machine can run: the dispatched one, the plain one and any between."""
    return import_module(f"mmfbo._kernels.{request.param}")
