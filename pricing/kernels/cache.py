"""Compiled kernels on disk: shared by all processes, written once, and bounded in size."""

import hashlib
import logging
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from filelock import FileLock
from platformdirs import user_cache_path

log = logging.getLogger(__name__)

MAX_CACHE_BYTES = 256 * 1024 * 1024
_DIGEST_BYTES = hashlib.sha256().digest_size


def cache_folder() -> Path:
    return Path(os.environ.get("PRICER_CACHE_DIR") or user_cache_path("unbiased-pricer")) / "kernels"


def fetch(name: str, build: Callable[[], bytes]) -> bytes:
    """The cached code with this hexadecimal name. Of the processes that miss it, one builds and the rest wait."""
    folder = cache_folder()
    file = folder / f"{name}.kernel"
    code = _read(file)
    if code is not None:
        return code
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        # Names share 256 lock files, so locks never pile up and never need deleting.
        with FileLock(folder / f"{name[:2]}.lock"):
            code = _read(file)
            if code is None:
                code = build()
                file.write_bytes(hashlib.sha256(code).digest() + code)
                _evict(folder)
    except OSError as error:
        log.warning("Kernels cannot be cached (%s). Set PRICER_CACHE_DIR to a writable folder.", error)
    return code if code is not None else build()


def _read(file: Path) -> bytes | None:
    """The file's code, unless it is missing, half written or damaged."""
    try:
        contents = file.read_bytes()
    except OSError:
        return None
    with suppress(OSError):
        os.utime(file)
    digest, code = contents[:_DIGEST_BYTES], contents[_DIGEST_BYTES:]
    return code if hashlib.sha256(code).digest() == digest else None


def _evict(folder: Path) -> None:
    """Delete the least recently used kernels beyond the size limit."""
    entries = []
    for file in folder.glob("*.kernel"):
        with suppress(FileNotFoundError):
            entries.append((file.stat(), file))
    total = 0
    for status, file in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        total += status.st_size
        if total > MAX_CACHE_BYTES:
            file.unlink(missing_ok=True)
