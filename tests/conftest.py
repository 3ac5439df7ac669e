import pytest


@pytest.fixture(params=["cholmod", "superlu"])
def solver(request):
    return request.param
