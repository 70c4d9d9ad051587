"""Running the tools that the delivery checks use."""

import subprocess


class Failed(Exception):
    """With the end of the command's output."""


def run(*command, **options):
    """The command's standard output."""
    words = [str(word) for word in command]
    done = subprocess.run(words, stdin=subprocess.DEVNULL, capture_output=True, text=True, **options)
    if done.returncode:
        raise Failed(f"{' '.join(words)[:300]}\n{done.stdout[-3000:]}\n{done.stderr[-3000:]}")
    return done.stdout
