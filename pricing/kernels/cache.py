"""Compiled kernels on disk: shared by all processes, written once, and bounded in size.

A kernel is machine code, so one is loaded only under the name it was built for, from where no other user can write.
"""

import hashlib
import logging
import os
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout
from platformdirs import user_cache_path

from pricing import pieces

log = logging.getLogger(__name__)

MAX_CACHE_BYTES = 256 * 1024 * 1024
_MOST_INDEXED = 4096
_DIGEST_BYTES = hashlib.sha256().digest_size
_OTHERS_WRITE = stat.S_IWGRP | stat.S_IWOTH
_HAS_OWNERS = hasattr(os, "geteuid")
"""Windows has access lists instead, and keeps the user's cache folder private by them."""


def cache_folder() -> Path:
    return Path(os.environ.get("PRICER_CACHE_DIR") or user_cache_path("unbiased-pricer")) / "kernels"


def fetch(name: str, build: Callable[[], bytes], suffix: str = ".kernel") -> bytes:
    """The cached code with this hexadecimal name. Of the processes that miss it, one builds and the rest wait."""
    folder = cache_folder()
    file = folder / f"{name}{suffix}"
    code = None
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        _check_private(folder)
        if (code := _read(file)) is not None:
            return code
        # Names of one kind share 256 lock files, so locks never pile up and never need deleting.
        with _held(FileLock(folder / f"{name[:2]}{suffix}.lock")):
            if (code := _read(file)) is None:
                code = build()
                _write(file, code)
                _evict(folder, suffix)
    except OSError as error:
        log.warning("Kernels cannot be cached (%s). Set PRICER_CACHE_DIR to a folder that only you can write.", error)
    return code if code is not None else build()


@contextmanager
def _held(lock: BaseFileLock) -> Iterator[None]:
    """Whoever has the lock is compiling, so the wait counts as that."""
    try:
        lock.acquire(timeout=0)
    except Timeout:
        with pieces.stage("compiling"):
            while not _acquired(lock):
                pieces.checkpoint()
    try:
        yield
    finally:
        lock.release()


def _acquired(lock: BaseFileLock) -> bool:
    with suppress(Timeout):
        lock.acquire(timeout=0.25)
    return lock.is_locked


def _check_private(folder: Path) -> None:
    if not _is_private(folder.stat()):
        raise PermissionError(f"other users can write to {folder}")
    above = folder.parent.stat().st_mode
    if _HAS_OWNERS and above & stat.S_IWOTH and not above & stat.S_ISVTX:
        raise PermissionError(f"other users can write to {folder.parent}")


def _is_private(status: os.stat_result) -> bool:
    return not _HAS_OWNERS or (status.st_uid in (0, os.geteuid()) and not status.st_mode & _OTHERS_WRITE)


def _digest(file: Path, code: bytes) -> bytes:
    return hashlib.sha256(file.name.encode() + b"\0" + code).digest()


def _read(file: Path) -> bytes | None:
    """The file's code, unless it is missing, half written, damaged, renamed or open to other users."""
    try:
        with file.open("rb") as opened:
            if not _is_private(os.fstat(opened.fileno())):
                return None
            digest, code = opened.read(_DIGEST_BYTES), opened.read()
    except OSError:
        return None
    with suppress(OSError):
        os.utime(file)
    return code if _digest(file, code) == digest else None


def _write(file: Path, code: bytes) -> None:
    """As a new file, so that neither the umask nor the file it replaces decides who can write it."""
    file.unlink(missing_ok=True)
    file.touch(mode=0o600, exist_ok=False)
    file.write_bytes(_digest(file, code) + code)


def _evict(folder: Path, suffix: str) -> None:
    """Delete the least recently used files of one kind beyond the size limit."""
    entries = []
    for file in folder.glob(f"*{suffix}"):
        with suppress(FileNotFoundError):
            entries.append((file.stat(), file))
    total = 0
    for status, file in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        total += status.st_size if suffix == ".kernel" else MAX_CACHE_BYTES // _MOST_INDEXED
        if total > MAX_CACHE_BYTES:
            file.unlink(missing_ok=True)
