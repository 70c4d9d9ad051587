"""A quick way to machine code, for tests of the mathematics whose kernels are huge and run only briefly."""

from contextlib import contextmanager
from unittest.mock import patch

from llvmlite.binding import Target


@contextmanager
def hasty_compiler():
    """LLVM's fast register allocator compiles such a kernel six times sooner. The values keep their bits."""
    create = Target.create_target_machine
    with patch.object(Target, "create_target_machine", lambda self, **options: create(self, **options | {"opt": 0})):
        yield
