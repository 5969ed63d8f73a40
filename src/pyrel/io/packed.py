"""Gzipped files and zip archives, unpacked within the limit on size. What is wrong with one is a ValueError."""

import copy
import gzip
import io
import os
import zipfile
from collections.abc import Iterator

from pyrel.io import limits

BLOCK = 1 << 20
_GZIP = b"\x1f\x8b"
_STRETCHES = 16  # in the largest file; the rate at which one of them unpacks is taken to hold for the rest


def is_gzipped(file: io.BufferedReader) -> bool:
    return file.peek(2).startswith(_GZIP)


def start_of(file: io.BufferedReader, count: int) -> bytes:
    return (gzip.GzipFile(fileobj=file) if is_gzipped(file) else file).read(count)


def parts(file: io.BufferedReader) -> Iterator[bytes]:
    """A file's content, in blocks.

    The size that ends a gzipped file is only its last member's, and wraps at 4 GiB. Counting to the limit takes many
    seconds. So a file is also refused once the rate at which it unpacks would take it there.
    """
    stored, source = os.fstat(file.fileno()).st_size, gzip.GzipFile(fileobj=file) if is_gzipped(file) else file
    limits.check_size(stored)
    size = size_before = read_before = 0
    while part := source.read(BLOCK):
        size += len(part)
        limits.check_size(size)
        if file.seekable() and size - size_before >= limits.LARGEST_FILE / _STRETCHES and file.tell() > read_before:
            expected = size + (stored - file.tell()) * (size - size_before) / (file.tell() - read_before)
            if expected > limits.LARGEST_FILE:
                raise ValueError(
                    f"it holds more than {limits.LARGEST_FILE >> 30} GiB, to judge by the rate at which it unpacks; "
                    "if it holds less, unpack it first"
                )
            size_before, read_before = size, file.tell()
        yield part


def check_members(archive: zipfile.ZipFile) -> None:
    """That none is larger than the archive says, before a library that takes no notice of that unpacks it."""
    for member in map(copy.copy, archive.infolist()):
        stated = member.file_size
        member.file_size += 1
        with archive.open(member) as stream:
            if sum(map(len, iter(lambda: stream.read(BLOCK), b""))) > stated:
                raise ValueError(f"{member.filename} is larger than the archive says")
