"""From a graph to machine code, through llvmlite."""

import ctypes
import ctypes.util
from functools import cache
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numpy as np

from basins_kernels.native.emit import ENTRY, module_text
from basins_kernels.native.graph import Graph


class Processor(NamedTuple):
    triple: str
    name: str
    features: str = ""

    @property
    def architecture(self) -> str:
        return self.triple.partition("-")[0].replace("arm64", "aarch64")

    @property
    def vector_bytes(self) -> int:
        features = self.features.split(",")
        return 64 if "+avx512f" in features else 32 if "+avx" in features else 16

    def target_machine(self) -> Any:
        llvm.initialize_all_targets()
        llvm.initialize_all_asmprinters()
        target = llvm.Target.from_triple(self.triple)
        return target.create_target_machine(self.name, self.features, 1, jit=True)


@cache
def host() -> Processor:
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot ask on every system, and then goes by the name
        features = ""
    return Processor(llvm.get_process_triple(), llvm.get_host_cpu_name(), features)


def vector_width(dtype: Any) -> int:
    """How many numbers of this type the host's vectors hold."""
    return host().vector_bytes // np.dtype(dtype).itemsize


@cache
def has_function(name: str) -> bool:
    """Whether C's mathematics library has it. LLVM would end the process over a missing one."""
    try:
        library = ctypes.CDLL("ucrtbase" if "windows" in host().triple else None)
        llvm.add_symbol(name, ctypes.cast(getattr(library, name), ctypes.c_void_p).value)
    except (OSError, AttributeError):
        return False
    return True


def _module(graph: Graph, processor: Processor) -> Any:
    module = llvm.parse_assembly(module_text(graph, processor.architecture), llvm.create_context())
    module.triple = processor.triple
    module.verify()  # raises, where the code generator would abort
    return module


def assembly(graph: Graph, processor: Processor) -> str:
    """For any processor, to read or to check."""
    return str(processor.target_machine().emit_assembly(_module(graph, processor)))


class Function:
    """A graph, compiled for this machine. A call lets other threads run."""

    def __init__(self, graph: Graph) -> None:
        self._engine = llvm.create_mcjit_compiler(_module(graph, host()), host().target_machine())
        self._engine.finalize_object()
        address = self._engine.get_function_address(ENTRY)
        self._call = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(address)

    def __call__(self, table: int) -> None:
        self._call(table)
