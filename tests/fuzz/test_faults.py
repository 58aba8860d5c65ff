"""Inputs that once gave a crash, an untyped error, or work out of all proportion. They need no atheris."""

import gzip
import io
import json
import sqlite3
import tarfile
import tracemalloc
import zipfile
from contextlib import closing

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fastport as fp
from fastport.data.files import body, sources, text
from tests.fuzz import seeds, targets
from tests.fuzz.targets import DAYS, MEMBER, PRICES, closed, opened

ROWS = "Date,A\n2024-01-02,1\n2024-01-03,1\n2024-01-04,1\n"


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, reader=fp.read_prices):
        (tmp_path / "input").write_bytes(content.encode() if isinstance(content, str) else content)
        return reader(tmp_path / "input")

    return write_and_read


@pytest.fixture
def little_memory():
    tracemalloc.start()
    yield
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e7


@pytest.mark.filterwarnings("ignore::fastport.FitWarning")
@pytest.mark.parametrize("name", targets.TARGETS)
def test_the_harness_runs_on_its_seeds(tmp_path, name):
    targets.furnish(tmp_path)
    targets.TARGETS[name]((found := getattr(seeds, name)(tmp_path))[0], tmp_path)
    if name in ("study", "commands"):  # which, unlike a file under any option, are all sound
        for seed in found:
            targets.TARGETS[name](seed, tmp_path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Date,Time\n20240102,930\n", "no column of numbers"),
        ("Date,A\n9999-12-31 00:00-14:00,1\n9999-12-30 00:00-13:00,1\n", "not a valid date"),
        ("Date,A\n9999-12-31 23:00 America/New_York,1\n", "not a valid date"),
        ("Date,A,Date,B\n1000-01-01,1,2024-01-01 00:00:00.123456789,2\n", "1678 to 2261|not a valid date"),
        (ROWS + "2024-01-05,101.5\xb2\n", "is not a number"),
        (ROWS + "2024-01-1\xb9,1\n", "not a valid date"),
    ],
)
def test_text(read, content, message):
    with pytest.raises(fp.DataError, match=message):
        read(content)


@pytest.mark.parametrize(
    "study",
    [
        'data.sample = { type = "Prices", file = "prices.csv" }\nrisk = {}',
        'optimize.horizon = { type = "Prices", file = "prices.csv" }',
        'optimize = { horizon = "x", forecast = { type = "Returns", file = "returns.csv" } }',
        'optimize.constraints = { type = "Bounds", upper = { type = "Ellipsoid", radius = 1 } }',
        'grid.lag = [{ type = "Ellipsoid", radius = 1, shape = [[1, 0], [0, 1]] }]',
    ],
)
def test_a_study_with_a_value_of_the_wrong_kind(tmp_path, study):
    targets.furnish(tmp_path)
    with pytest.raises(fp.DataError, match="must be"):
        targets.run_study(study.encode(), tmp_path)


def test_returns_near_the_largest_float(read):
    with pytest.raises(fp.DataError, match="percent or decimal"):
        read("Date,A\n2024-01-02,1e308\n2024-01-03,1.7e308\n", fp.read_returns)


@pytest.mark.parametrize("line", ["\n", "\r\n", ",\n"])
def test_empty_lines_at_the_end_leave_a_file_regular(read, monkeypatch, line):
    monkeypatch.setattr("fastport.data.files.tables.scan", None)
    assert len(read(ROWS + line * 1000)) == 3


def test_short_lines_under_a_wide_table_are_not_padded(read, monkeypatch):
    monkeypatch.setattr(text.TextGrid, "_frame", None)
    wide = pd.DataFrame(1.5, DAYS, range(50)).add_prefix("A").to_csv()
    assert read(wide + "\n" * 500 + "note\n").shape == (8, 50)
    monkeypatch.setattr(body, "MOST_PADDING", 150)
    with pytest.raises(fp.DataError, match="102 columns, where the header has 2"):
        read(ROWS.replace("02,1", "02,1" + "," * 100))


def tar(*members):
    blocks = []
    for kind, size, content in members:
        member = tarfile.TarInfo("a.csv")
        member.type, member.size = kind, size
        blocks += [member.tobuf(tarfile.GNU_FORMAT), content]
    return b"".join(blocks) + bytes(1024)


@pytest.mark.parametrize(
    "members",
    [
        [(tarfile.REGTYPE, 0, b""), (tarfile.REGTYPE, -512, b"")],
        [(tarfile.XHDTYPE, 2**17, b"1" * 2**17), (tarfile.REGTYPE, 0, b"")],
        [(tarfile.GNUTYPE_LONGNAME, 2**70, b"")],
    ],
    ids=["loop", "long note", "vast name"],
)
def test_a_tar_with_a_false_size(read, members):
    with pytest.raises(fp.DataError, match="cannot be unpacked"):
        read(tar(*members))


@pytest.mark.parametrize("method", [zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_a_zip_of_another_method_is_read(read, method):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as archive:
        archive.writestr("a.csv", ROWS)
    assert len(read(buffer.getvalue())) == 3


def test_a_zip_member_is_unpacked_no_further_than_it_claims(read, little_memory):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_BZIP2) as archive:
        with archive.open("a.csv", "w") as member:
            member.writelines([b"1" * 10**6] * 25)
        archive.filelist[0].file_size = 100
    with pytest.raises(fp.DataError, match="cannot be unpacked"):
        read(buffer.getvalue())


def test_packed_members_are_read_and_share_the_limit(read, monkeypatch):
    packed = gzip.compress(ROWS.encode() + b"\n" * 600)
    archive = closed(MEMBER + b"a.csv.gz\n" + packed + MEMBER + b"b.csv.gz\n" + packed)
    assert len(read(archive)) == 3
    monkeypatch.setattr(sources, "MOST_BYTES", 1000)
    with pytest.raises(fp.DataError, match="over the limit"):
        read(archive)


def parquet(data, **notes):
    table = pa.table(data)
    if notes:
        notes = json.loads(table.schema.metadata[b"pandas"]) | notes
        table = table.replace_schema_metadata({"pandas": json.dumps(notes)})
    pq.write_table(table, buffer := io.BytesIO())
    return buffer.getvalue()


def test_parquet(read):
    vast = {"kind": "range", "name": None, "start": 0, "stop": 10**30, "step": 1}
    for notes in ({"index_columns": [vast]}, {"columns": [1]}):
        with pytest.raises(fp.DataError, match="not a sound Parquet"):
            read(parquet(PRICES, **notes))
    with pytest.raises(fp.DataError, match="row 3: '' is not a valid date"):
        read(parquet({"Date": pa.array([1, 2, 2**60], pa.timestamp("ms", "Asia/Tokyo")), "A": [1, 2, 3]}))
    signalling = np.full(8, 0x7F800001, "u4").view("f4")
    assert read(parquet({"Date": DAYS, "A": signalling, "B": np.ones(8)}))["A"].isna().all()


def test_what_parquet_stores_once_is_not_spelled_out(read, monkeypatch, little_memory):
    dates, count = pd.date_range("2000", periods=1000), 1000
    long = pa.DictionaryArray.from_arrays(np.zeros(count, "i4"), ["x" * 10**5])
    assert list(read(parquet({"Date": dates, "A": np.ones(count), "B": long}))) == ["A"]
    monkeypatch.setattr(sources, "MOST_BYTES", 10**5)
    with pytest.raises(fp.DataError, match="over the limit"):
        read(parquet({"Date": dates, "A": pa.nulls(count, pa.binary(1000))}))


@pytest.mark.parametrize(
    "script",
    [
        "DROP TABLE assets; CREATE VIEW assets AS WITH RECURSIVE t(id, ticker) AS "
        "(SELECT 1, 'A' UNION ALL SELECT id, ticker FROM t WHERE id = 1) SELECT * FROM t WHERE id > 1",
        "UPDATE clock SET zone = 'dateutil/UTC'",
    ],
)
def test_a_store_runs_no_query_of_its_own_and_names_no_file(tmp_path, script):
    fp.Store(path := tmp_path / "store").add(PRICES)
    with closing(sqlite3.connect(path)) as db:
        db.executescript(script)
    with pytest.raises(fp.DataError, match="cannot be used as a store"):
        fp.read_prices(path)


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ('["array", 1, "<i8", 8]', "-0.0"),  # it ended the interpreter
        ('["tuple", "A", "B"]', '["range", 0, 1000000000000, 1]'),
        ('["tuple", "A", "B"]', '["tuple", ["dict"], "B"]'),
        ('["tuple", "A", "B"]', '["tuple", "A", ' + '["tuple", ' * 200 + "1" + "]" * 201),
        ('0, "<f8"', '0, "<i8"'),
        ('"complete"', "3"),
        ('"failures": null', '"failures": 1'),
        ('"warnings": ["tuple"]', '"warnings": {}'),
    ],
    ids=lambda text: text[:20],
)
def test_a_result_with_a_part_of_the_wrong_kind(tmp_path, right, wrong):
    fp.backtest(PRICES.to_period("D"), [0.5, 0.5]).save(path := tmp_path / "run")
    path.write_bytes(closed(opened(path.read_bytes()).replace(right.encode(), wrong.encode(), 1)))
    with pytest.raises(fp.DataError, match="damaged"):
        fp.BacktestResult.load(path)
