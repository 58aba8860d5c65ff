import pytest

import fastport as fp


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, reader=fp.read_prices, name="prices.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return reader(tmp_path / name, **options)

    return write_and_read
