from pathlib import Path

import pytest

from mmfbo import read_curve

DATA = Path(__file__).parents[3] / "shared" / "data"


@pytest.fixture
def read(tmp_path):
    def read(content, name="curve.txt", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_curve(path, **options)

    return read


@pytest.fixture(
    params=[("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-8", "\r")]
)
def resaved(read, request):
    """Read text as it is saved in each encoding, and with each line end."""
    encoding, end = request.param
    return lambda text, **options: read(text.replace("\n", end).encode(encoding), **options)


@pytest.fixture(params=",;\t ")
def table(resaved, request):
    """Read a table whose cells end at "¦", with each separator in that place as well."""
    return lambda text, **options: resaved(text.replace("¦", request.param), **options)


@pytest.fixture
def shared():
    if not DATA.is_dir():
        pytest.skip("the instrument exports in ../shared/data are absent")
    return DATA
