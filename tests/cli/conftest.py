import json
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


@pytest.fixture
def attempt(monkeypatch, capsys):
    """The exit status or the error's line, then standard output and standard error."""

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["fastport", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code or 0, *capsys.readouterr()

    return call


@pytest.fixture
def answer(attempt):
    def call(*arguments):
        status, out, err = attempt(*arguments, "--json")
        assert (status, err) == (0, "")
        return json.loads(out)

    return call
