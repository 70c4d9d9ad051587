"""From a program to machine code, through the memory and disk caches."""

import ctypes
import hashlib
import logging
import os
import threading
import time
from collections import OrderedDict
from collections.abc import Hashable
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite
import llvmlite.binding as llvm
import numpy as np
from numpy.typing import NDArray

from pricing import pieces
from pricing.kernels import cache as disk
from pricing.kernels.lowering import lower
from pricing.kernels.program import Program, lanes_of, parts_of, trace
from pricing.kernels.sweep_lowering import SweepEmitter

log = logging.getLogger(__name__)

OPTIMISATION = 2
"""LLVM's level. At 0 a kernel compiles several times sooner and runs slower, and its values keep their bits."""
_MAX_LOADED = 256


class Kernel(NamedTuple):
    """Machine code that stays loaded as long as this object lives."""

    name: str
    """The digest of its text, which is the same in every process."""
    address: int
    buffers: int
    owner: Any


class Compiled(NamedTuple):
    """A program ready to call: the kernel for its structure, and its numbers and sizes."""

    kernel: Kernel
    numbers: NDArray[np.float64]
    capacity: int
    sobol_dimensions: int


_loaded: OrderedDict[Hashable, Kernel] = OrderedDict()
_lock = threading.Lock()


def compile_program(program: Program) -> Compiled:
    pieces.checkpoint()
    structure, numbers, _, modules = parts_of(program)
    with _lock:
        if (key := (structure, OPTIMISATION)) not in _loaded:
            _loaded[key] = _load(*_machine_code(program, key, modules))
            if len(_loaded) > _MAX_LOADED:
                _loaded.popitem(last=False)
        _loaded.move_to_end(key)
        return Compiled(_loaded[key], numbers, program.capacity, program.sobol_dimensions)


def source(program: Program) -> str:
    """The program's kernel as LLVM text."""
    return lower(trace(program), SweepEmitter(lanes_of(program)))


def _machine_code(program: Program, structure: Hashable, modules: set[str]) -> tuple[str, bytes]:
    """A kernel is cached under its own text, so an edit that leaves that text alone compiles nothing again.

    Finding the text takes a tracing. An index from the structure to the kernel's name spares it for as long as the
    package's source stays the same. That says nothing of a program written elsewhere, which is always traced.
    """

    @cache
    def text() -> str:
        with pieces.stage("compiling"):
            return source(program)

    def build() -> bytes:
        traced = text()
        with pieces.stage("compiling"):
            return _build(traced, type(program).__name__)

    def name() -> bytes:
        return _digest(_toolchain(), OPTIMISATION, text()).encode()

    is_ours = all(module.partition(".")[0] == "pricing" for module in modules)
    found = disk.fetch(_digest(_toolchain(), _tracer(), structure), name, ".index") if is_ours else name()
    return found.decode(), disk.fetch(found.decode(), build)


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


@cache
def _toolchain() -> tuple[str, ...]:
    """All that machine code depends on besides its text: the options in this file, LLVM and the target."""
    return _digest(Path(__file__).read_bytes()), llvmlite.__version__, llvm.get_process_triple(), *_processor()


@cache
def _tracer() -> tuple[str, ...]:
    """All that a kernel's text depends on besides its structure: this package, and the libraries it traces with."""
    package = hashlib.sha256()
    for file in sorted(Path(__file__).parents[1].rglob("*.py")):
        package.update(file.read_bytes())
    return package.hexdigest(), *map(version, ("numpy", "scipy", "sympy"))


def _processor() -> tuple[str, str]:
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return llvm.get_host_cpu_name(), features


def _target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = _processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    # On Windows the JIT loads only ELF objects, which llvmlite writes under numba's choice of these two.
    reloc, model = ("static", "jitdefault") if os.name == "nt" else ("pic", "small")
    return target.create_target_machine(
        cpu=name, features=features, opt=OPTIMISATION, reloc=reloc, codemodel=model, jit=True
    )


def _build(text: str, name: str) -> bytes:
    started = time.perf_counter()
    machine = _target_machine()
    module = llvm.parse_assembly(text)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    # The graph is already vectorised, shared and hoisted, so a short pipeline is enough.
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_sccp_pass()
    passes.add_aggressive_dce_pass()
    passes.add_simplify_cfg_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(2)))
    code: bytes = machine.emit_object(module)
    log.info("Compiled a kernel for %s in %.2f s", name, time.perf_counter() - started)
    return code


def _load(name: str, code: bytes) -> Kernel:
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    buffers = ctypes.CFUNCTYPE(ctypes.c_int64)(engine.get_function_address("buffers"))()
    return Kernel(name, engine.get_function_address("kernel"), buffers, engine)
