"""Kernel compilation: ordinary Python is traced to a graph, lowered to vector code, cached and driven."""
