"""Loading the annealer's compiled moves from a cache of machine code, and compiling them if it has none.

Importing numba and reading its own cache takes most of a second, which is all the time that some solves have.
So numba only compiles. The object code is saved, and later processes link it with llvmlite in a twentieth of
that time.
"""

import ctypes
import hashlib
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any, TypeAlias

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from alloc.solvers.annealing_state import AnnealingState
from wscore.errors import FileError
from wscore.files.output import open_atomic

Moves: TypeAlias = Callable[[int, int, int, float, float], None]
"""`annealing_kernel.run_moves`, with the address of an `address_table` in place of the state."""

_PROTOTYPE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, *[ctypes.c_int64] * 2, *[ctypes.c_double] * 2)
_ENTRY = "wsradio_run_moves"
_SOURCES = ("annealing_kernel.py", "annealing_state.py", "machine_code.py")
# The C library's functions that the moves may call. Any other symbol could be missing in a later process.
_LINKED = {"log", "log1p", "ceil"}
_DIGEST_BYTES = 32

_lock = threading.Lock()
# By the types of a state's fields: the function, and the object that keeps its code in memory.
_loaded: dict[str, tuple[Moves, object]] = {}


def load_moves(state: AnnealingState, compiling: Callable[[], AbstractContextManager[None]]) -> Moves:
    """Return the compiled moves for states like this one. A compile runs inside `compiling()`."""
    types = repr([(np.asarray(field).dtype.str, np.ndim(field)) for field in state])
    with _lock:
        if types not in _loaded:
            llvm.initialize_native_target()
            llvm.initialize_native_asmprinter()
            paths = list(_cache_paths(types))
            code = next(filter(None, map(_read_checked, paths)), None)
            if linked := code and _link(code):
                _loaded[types] = linked
            else:
                with compiling():
                    _loaded[types] = _compile(state, paths)
        return _loaded[types][0]


def _cache_paths(types: str) -> Iterator[Path]:
    """Yield the places for the code, best first. The name depends on the sources and on the processor."""
    here = Path(__file__).parent
    digest = hashlib.sha256(repr((types, llvmlite.__version__, llvm.get_process_triple(), *_host())).encode())
    for source in _SOURCES:
        digest.update((here / source).read_bytes())
    name = f"wsradio-moves-{digest.hexdigest()[:24]}.bin"
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, name)
        return
    yield here / "__pycache__" / name
    with suppress(RuntimeError):  # There may be no home folder.
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "wsradio", name)


def _host() -> tuple[str, str]:
    """Return the processor's name and its features."""
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        return "generic", ""


def _target_machine() -> Any:
    cpu, features = _host()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu, features, opt=3, codemodel="jitdefault", jit=True)


def _read_checked(path: Path) -> bytes | None:
    """Return the object code in a file, unless the file is missing or fails its checksum."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    digest, code = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
    return code if hashlib.sha256(code).digest() == digest else None


def _link(code: bytes) -> tuple[Moves, object] | None:
    """Link object code into this process. Return None if it lacks a symbol, on which LLVM would abort."""
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
    if not all(map(llvm.address_of_symbol, _LINKED)):
        return None
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return _PROTOTYPE(engine.get_function_address(_ENTRY)), engine


def _compile(state: AnnealingState, paths: list[Path]) -> tuple[Moves, object]:
    """Compile the moves with numba, and save their object code in the first place that can be written."""
    from alloc.solvers.annealing_kernel import compile_moves

    compiled = compile_moves(state)
    module = llvm.parse_assembly(compiled.inspect_llvm())
    module.get_function(compiled.native_name).name = _ENTRY
    outside = {each.name for each in (*module.functions, *module.global_variables) if each.is_declaration}
    if all(name in _LINKED or name.startswith("llvm.") for name in outside):
        code = _target_machine().emit_object(module)
        for path in paths:
            with suppress(OSError, FileError):
                path.parent.mkdir(parents=True, exist_ok=True)
                with open_atomic(path) as stream:
                    stream.write(hashlib.sha256(code).digest() + code)
                break
    return _PROTOTYPE(compiled.address), compiled
