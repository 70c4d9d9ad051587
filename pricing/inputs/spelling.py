"""Telling a slip of spelling from another word. A hint at another contract is worse than none."""

import re
from collections.abc import Iterable

_SHORT, _LONG = 4, 9
"""Up to the first length, a changed letter makes another word (vega, veta). From the second, two slips are allowed."""


def intended(word: str, known: Iterable[str]) -> str | None:
    """The one known word of which this is a misspelling, if there is one."""
    ranked = [(slips, name) for name in known if (slips := _slips(_bare(word), _bare(name))) is not None]
    nearest = [name for slips, name in ranked if slips == min(ranked)[0]]
    return nearest[0] if len(nearest) == 1 else None


def _bare(word: str) -> str:
    return re.sub(r"[\s_./-]", "", word[:200].lower())


def _slips(word: str, name: str) -> int | None:
    """How many slips lie between them; None if they are different words."""
    if word == name:
        return 0
    # Codes are not spelt: ACT/365L is not ACT/365F, nor S3 S1.
    if any(letter.isdigit() for letter in word + name):
        return None
    # A first letter is seldom mistyped, and often tells two things apart, as in zabr and sabr.
    if word[:1] != name[:1] and word[:2] != name[1::-1]:
        return None
    length = max(len(word), len(name))
    if length <= _SHORT and set(word) != set(name):
        return None
    return next((count for count in range(1, 3 if length >= _LONG else 2) if _within(word, name, count)), None)


def _within(word: str, name: str, slips: int) -> bool:
    """Whether so many letters changed, added, dropped or swapped with the next turn one into the other."""
    while word and word[0] == name[:1]:
        word, name = word[1:], name[1:]
    if word == name or not slips:
        return word == name
    rests = [(word[1:], name[1:]), (word[1:], name), (word, name[1:])]
    if word[:2] == name[1::-1]:
        rests.append((word[2:], name[2:]))
    return any(_within(*rest, slips - 1) for rest in rests)
