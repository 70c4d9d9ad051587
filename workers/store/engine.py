"""Tells one pricing engine from another, so that no job holds the work of two."""

import hashlib
from functools import cache
from pathlib import Path

import pricing


@cache
def engine_digest() -> str:
    """Of the engine's source. A version number would miss a build that changes the code and keeps the number."""
    folder, digest = Path(pricing.__file__).parent, hashlib.sha256()
    for file in sorted(folder.rglob("*.py")):
        digest.update(f"{file.relative_to(folder).as_posix()}\0{file.read_text('utf-8')}\0".encode())
    return digest.hexdigest()[:16]
