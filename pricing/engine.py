"""The engine for those who drive a run themselves. Nothing is remembered between calls: a caller with
many chunks to run keeps a `Prepared`."""

from pricing.kernels.compiler import source
from pricing.request import PriceRequest, RequestLike, parse_request
from pricing.runs.prepared import Prepared
from pricing.runs.run import Chunk, Run, Summary

__all__ = ["Prepared", "kernel_source", "run_chunk", "start", "warm_up"]


def start(request: PriceRequest) -> Run:
    """Plan the run of a seeded request."""
    return Prepared(request).start()


def run_chunk(request: PriceRequest, chunk: Chunk) -> Summary:
    """Simulate one of its chunks."""
    return Prepared(request).run_chunk(chunk)


def warm_up() -> None:
    """Load the numba driver and the commonest kernel. Starts no thread, so it is safe before a fork."""
    model = {"type": "black_scholes", "spot": 1, "volatility": 0.2, "rate": 0}
    product = {"type": "vanilla", "option_type": "call", "strike": 1, "maturity": 1}
    start(parse_request({"model": model, "product": product, "simulation": {"paths": 1, "seed": 0}}))


def kernel_source(request: RequestLike) -> str:
    """The LLVM text of the kernel that prices a request. For a book, that of its first line alone."""
    parsed = parse_request(request)
    problem = parsed.book().problems[0] if parsed.products else parsed.problem()
    program, _ = problem.method.programs(problem.base, (), problem.method.first_discretisation(problem.base, 1.0))[0]
    return source(program)
