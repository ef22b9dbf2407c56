"""Turn LLVM's intermediate form into this CPU's code, and that into a function which releases the GIL."""

import ctypes
import functools
from collections.abc import Sequence
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from sklearn_gctf.jit.language import ArrayType, Fault, Kernel

_C_TYPES = {int: ctypes.c_int64, np.float32: ctypes.c_float, np.float64: ctypes.c_double}
_SHORT, _LONG = np.dtype(np.int32), np.dtype(np.int64)
_ERRORS = {
    Fault.INDEX: (IndexError, "has an index out of bounds"),
    Fault.DIVISION: (ZeroDivisionError, "divides a whole number by zero"),
    Fault.OVERFLOW: (OverflowError, "has a whole number out of range"),
    Fault.STEP: (NotImplementedError, "has a loop that does not count upwards"),
}


def check_host() -> None:
    """Raise an `OSError` if compiled code cannot run here. Where memory may not be run, it would end the process."""
    if ctypes.sizeof(ctypes.c_void_p) != 8:
        raise OSError("they need a 64-bit Python")
    llvm.check_jit_execution()


@functools.cache
def host() -> tuple[str, str, str, str]:
    """Describe the system, the CPU, its features and the compiler: all that machine code depends on."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # on some systems LLVM knows only the CPU's name
        features = ""
    if "+avx512vbmi2" in features:  # LLVM spares the widest vectors, which slow the clock only of older processors
        features += ",-prefer-256-bit"
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features, llvmlite.__version__


def target_machine() -> Any:
    """Return LLVM's code generator for this CPU."""
    triple, cpu, features, _ = host()
    return llvm.Target.from_triple(triple).create_target_machine(cpu, features, opt=2, jit=True)


def optimise(code: str, machine: Any) -> Any:
    """Parse a module, check it and optimise it."""
    module = llvm.parse_assembly(code, llvm.create_context())
    module.triple, module.data_layout = host()[0], str(machine.target_data)
    module.verify()
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    options.loop_vectorization, options.slp_vectorization, options.loop_unrolling = True, False, False
    passes = llvm.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)
    return module


def machine_code(code: str) -> bytes:
    """Compile a module into an object file."""
    machine = target_machine()
    return machine.emit_object(optimise(code, machine))


def load_kernel(object_file: bytes, symbol: str, signature: Sequence[Any]) -> Kernel:
    """Return a function of an object file. It checks each array first, since the code reads their memory directly."""
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly("", llvm.create_context()), target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(object_file))
    engine.finalize_object()
    # An array is passed as the Python object, whose fields the kernel reads for itself.
    kinds: list[Any] = [ctypes.py_object if isinstance(kind, ArrayType) else _C_TYPES[kind] for kind in signature]
    function = ctypes.CFUNCTYPE(ctypes.c_int32, *kinds)(engine.get_function_address(symbol))
    function.engine = engine  # type: ignore[attr-defined]  # which owns the code
    arrays = [(n, *kind) for n, kind in enumerate(signature) if isinstance(kind, ArrayType)]

    def run(*given: Any) -> None:
        arguments = list(given)
        for n, dtype, ndim, is_written in arrays:
            array = arguments[n]
            if not is_written and isinstance(array, np.ndarray) and array.dtype == _SHORT and dtype == _LONG:
                array = arguments[n] = array.astype(dtype)  # NumPy 1 on Windows counts and shuffles in 32 bits
            is_like = isinstance(array, np.ndarray) and array.dtype == dtype and array.ndim == ndim
            if not (is_like and (array.flags.carray if is_written else array.flags.c_contiguous)):
                raise TypeError(f"Argument {n} of the kernel {symbol} is not a C-ordered {signature[n]}.")
        if status := function(*arguments):
            error, cause = _ERRORS[Fault(status)]
            raise error(f"The kernel {symbol} {cause}.")

    return run
