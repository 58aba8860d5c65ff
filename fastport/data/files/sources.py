"""Reading the bytes of each path, with archives unpacked and sizes limited. Nothing is downloaded."""

import bz2
import gzip
import io
import lzma
import os
import re
import stat
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple, Self

from fastport.core.checks import shown
from fastport.core.errors import DataError
from fastport.core.extras import require_extra

MOST_BYTES = 2**30
MOST_FILES = 100_000
UNCOUNTED = 2**26  # what unpacks to more is counted first, and only then kept
ZIP = b"PK\3\4"
SQLITE = b"SQLite format 3\0"
TABLES = re.compile(r"\.(csv|tsv|tab|txt|dat|prn|xls[xmb]?|ods|parquet|pq)$", re.I)
PACKS = re.compile(r"\.(gz|bz2|xz|zst|zip|tar|tgz)$", re.I)
LONGEST_TAR_NOTE = 2**13  # older Pythons take the square of its length to read one
DAMAGE = (
    *(OSError, EOFError, ValueError, RuntimeError, OverflowError, struct.error),
    *(zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError),
)


class SourceFile(NamedTuple):
    name: str  # as messages quote it
    stem: str
    data: bytes
    path: Path | None = None  # if the bytes are those of a regular file


def too_large(name: str) -> DataError:
    return DataError(
        f"{name} is over the limit of 1 GiB, unpacked. Split it, or load it yourself and pass the table."
    )


def _stem(name: str) -> str:
    return TABLES.sub("", PACKS.sub("", name)) or name


def _is_wanted(name: str) -> bool:
    """Whether a file in a folder or an archive is one to read."""
    hidden = name.startswith((".", "~$")) or _stem(name).lower() in ("readme", "license", "licence")
    return not hidden and bool(TABLES.search(PACKS.sub("", name)) or name.lower().endswith(".zip"))


def paths_of(given: Any) -> tuple[list[Path], bool]:
    """The files, and whether they were given as a folder or a list."""
    many = not isinstance(given, str | bytes | os.PathLike) and isinstance(given, list | tuple | Iterator)
    paths = []
    for one in given if many else [given]:
        if not isinstance(one, str | os.PathLike) or not isinstance(os.fspath(one), str) or "\0" in str(one):
            raise DataError(
                f"path must be the path of a file or a folder, or a list of them; got {shown(one)}."
            )
        path = Path(os.path.expanduser(one))
        found = [path]
        if str(one) and os.path.isdir(path):
            many = True
            try:
                found = sorted(file for file in path.iterdir() if _is_wanted(file.name) and file.is_file())
            except OSError as error:
                raise _unreadable(path, error) from None
            if not found:
                raise DataError(
                    f"{str(path)!r} holds no CSV, Excel or Parquet file. Give the path of a file."
                )
        paths += found
        if len(paths) > MOST_FILES:
            raise DataError(f"path has over {MOST_FILES:,} files, which is the limit. Give fewer.")
    if not paths:
        raise DataError("path is an empty list. Give the path of a file in it.")
    return paths, many


def _unreadable(path: Path, error: OSError | UnicodeError) -> DataError:
    reason = getattr(error, "strerror", None) or error
    return DataError(f"{str(path)!r} cannot be read: {reason}. Give the path of a local file.")


def is_store(path: Path) -> bool:
    try:
        if not path.is_file():  # a pipe can be read only once
            return False
        with path.open("rb") as file:
            return file.read(len(SQLITE)) == SQLITE
    except OSError:
        return False


def sources(path: Path) -> Iterator[SourceFile]:
    """The file, or each table that is packed in it."""
    name = repr(str(path))
    try:
        with path.open("rb") as file:
            status = os.fstat(file.fileno())
            if status.st_size > MOST_BYTES:
                raise too_large(name)
            regular = stat.S_ISREG(status.st_mode)
            data = file.read() if regular else file.read(MOST_BYTES + 1)
    except (OSError, UnicodeError) as error:
        raise _unreadable(path, error) from None
    if len(data) > MOST_BYTES:
        raise too_large(name)
    try:
        yield from _unpacked(SourceFile(name, _stem(path.name), data, path if regular else None))
    except DataError:
        raise
    except DAMAGE as error:
        raise DataError(f"{name} cannot be unpacked: {error}. Download it again, or unpack it.") from None


def _zstd(file: io.BytesIO) -> Any:
    require_extra("pyarrow", "files", "Zstandard files need")
    import pyarrow

    return pyarrow.CompressedInputStream(file, "zstd")


_OPENERS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": _zstd,
}


def _whole(name: str, opened: Callable[[], Any], piece: int = 2**20) -> bytes:
    """All of a stream, a piece at a time."""
    parts, size = [], 0
    with opened() as stream:
        while size <= MOST_BYTES and (part := stream.read(piece)):
            size += len(part)
            parts += [part] if size <= UNCOUNTED else []
    if size > MOST_BYTES:
        raise too_large(name)
    if size > UNCOUNTED:
        with opened() as stream:
            parts = list(iter(lambda: stream.read(piece), b""))
    return b"".join(parts)


def _inflated(source: SourceFile) -> SourceFile:
    opener = next((one for magic, one in _OPENERS.items() if source.data.startswith(magic)), None)
    if opener is None:
        return source
    return SourceFile(source.name, source.stem, _whole(source.name, lambda: opener(io.BytesIO(source.data))))


def _unzipped(source: SourceFile, archive: zipfile.ZipFile, name: str) -> bytes:
    """Of bzip2 and LZMA, zipfile unpacks all that it has read, whatever size the member claims."""
    member = archive.getinfo(name)
    if member.compress_type != zipfile.ZIP_BZIP2:
        return _whole(source.name, lambda: archive.open(member), 2**12)
    archive.open(member).close()  # which checks its header
    start = member.header_offset + 30 + sum(struct.unpack_from("<HH", source.data, member.header_offset + 26))
    packed = source.data[start : start + member.compress_size]
    unpacker = bz2.BZ2Decompressor()
    data = unpacker.decompress(packed, member.file_size + 1)
    if len(data) != member.file_size or not unpacker.eof:
        raise ValueError("a member has a false size")
    return data


class _TarMember(tarfile.TarInfo):
    @classmethod
    def frombuf(cls, buf: Any, encoding: str, errors: str) -> Self:
        member = super().frombuf(buf, encoding, errors)
        if member.type in b"xXgLK" and not 0 <= member.size <= LONGEST_TAR_NOTE:
            raise ValueError("a member's header is too long")
        return member


def _unpacked(source: SourceFile) -> Iterator[SourceFile]:
    source = _inflated(source)
    if source.data.startswith(ZIP):
        with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
            names = {member.filename for member in archive.infolist() if not member.filename.endswith("/")}
            _require_room(source, archive)
            if names & {"[Content_Types].xml", "content.xml"}:  # a workbook
                yield source
            else:
                yield from _members(source, names, lambda name: _unzipped(source, archive, name))
    elif source.data[257:262] == b"ustar":
        with tarfile.open(fileobj=io.BytesIO(source.data), mode="r:", tarinfo=_TarMember) as tar:
            files: Any = {}
            for member in tar:
                if not member.offset < tar.offset or member.size < 0:  # it would be read for ever
                    raise ValueError("a member has a false size")
                if member.isfile() and not member.issparse():
                    files[member.name] = member
            yield from _members(source, files, lambda name: tar.extractfile(files[name]).read())  # type: ignore[union-attr]
    else:
        yield source


def _require_room(source: SourceFile, archive: zipfile.ZipFile) -> None:
    if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
        raise too_large(source.name)


def _members(source: SourceFile, names: Any, read: Callable[[str], bytes]) -> Iterator[SourceFile]:
    chosen = sorted(name for name in names if len(names) == 1 or _is_wanted(PurePosixPath(name).name))
    if not 0 < len(chosen) <= MOST_FILES:
        raise DataError(
            f"{source.name} must hold 1 to {MOST_FILES:,} CSV, Excel or Parquet files. Unpack it."
        )
    size = 0
    for name in chosen:
        stem = _stem(PurePosixPath(name).name)
        member = _inflated(SourceFile(f"{shown(name)} in {source.name}", stem, read(name)))
        if (size := size + len(member.data)) > MOST_BYTES:
            raise too_large(source.name)
        if member.data.startswith(ZIP):
            with zipfile.ZipFile(io.BytesIO(member.data)) as inner:
                _require_room(member, inner)
        yield member
