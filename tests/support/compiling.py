"""A quick way to machine code, for tests of the mathematics whose kernels run only briefly."""

from unittest.mock import patch


def hasty_compiler():
    """LLVM's fast register allocator compiles a kernel up to six times sooner. The values keep their bits."""
    return patch("pricing.kernels.compiler.OPTIMISATION", 0)
