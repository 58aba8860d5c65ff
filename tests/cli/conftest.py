import sys

import pytest

from fastport.cli import main


@pytest.fixture
def file(tmp_path, prices):
    prices.to_csv(tmp_path / "[red]prices.csv")
    return str(tmp_path / "[red]prices.csv")


@pytest.fixture
def run(monkeypatch, capsys):
    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["fastport", *arguments])
        with pytest.raises(SystemExit) as stopped:
            main()
        assert not stopped.value.code
        output = capsys.readouterr()
        assert output.err == ""
        return output.out

    return call
