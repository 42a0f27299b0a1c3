"""Loading the annealer's compiled moves from a cache of machine code, and compiling them if it has none.

Importing numba and reading its own cache takes most of a second, which is all the time that some solves have.
So numba only compiles. The object code is saved, and later processes link it with llvmlite in a twentieth of
that time.

Code that links wrongly would end the process, so it is saved only after it has run in a process of its own.
Where it fails there, or nothing can be saved, each process uses what numba compiles for it.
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

from alloc.solvers.annealing_state import AnnealingState, address_table
from alloc.solvers.worker import WorkerJob, WorkerPool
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
_TRIAL_MOVES, _TRIAL_LIMIT_S = 1000, 60.0

_lock = threading.Lock()
# By the types of a state's fields: the function, and the object that keeps its code in memory.
_loaded: dict[str, tuple[Moves, object]] = {}


def load_moves(state: AnnealingState, compiling: Callable[[], AbstractContextManager[None]]) -> Moves:
    """Return the compiled moves for states like this one. A compile runs inside `compiling()`."""
    types = repr([(np.asarray(field).dtype.str, np.ndim(field)) for field in state])
    with _lock:
        if types not in _loaded:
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
    try:
        for source in _SOURCES:
            digest.update((here / source).read_bytes())
    except OSError:  # With no sources, as in a zipped package, stale code could not be told apart.
        return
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
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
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
    return code if _checksum(path, code) == digest else None


def _checksum(path: Path, code: bytes) -> bytes:
    """Return the checksum of the code and its file's name, which says what it was compiled from and for."""
    return hashlib.sha256(path.name.encode() + code).digest()


def _link(code: bytes) -> tuple[Moves, object] | None:
    """Link object code into this process. Return None if it lacks a symbol, on which LLVM would abort."""
    try:
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
        if not all(map(llvm.address_of_symbol, _LINKED)):
            return None
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
    except RuntimeError:
        return None
    address = engine.get_function_address(_ENTRY)
    return (_PROTOTYPE(address), engine) if address else None


def _compile(state: AnnealingState, paths: list[Path]) -> tuple[Moves, object]:
    """Compile the moves with numba, and save their object code if it works when it is linked again."""
    from alloc.solvers.annealing_kernel import compile_moves

    compiled = compile_moves(state)
    if paths and (code := _object_code(compiled)) and _runs_in_another_process(code, state):
        _save(code, paths)
    return _PROTOTYPE(compiled.address), compiled


def _object_code(compiled: Any) -> bytes | None:
    """Return the object code of numba's function. None if it needs numba's runtime, or cannot be made."""
    # These are what llvmlite raises, and another version of numba may name or lay out its code otherwise.
    with suppress(RuntimeError, NameError, AttributeError):
        module = llvm.parse_assembly(compiled.inspect_llvm())
        module.get_function(compiled.native_name).name = _ENTRY
        outside = {each.name for each in (*module.functions, *module.global_variables) if each.is_declaration}
        if all(name in _LINKED or name.startswith("llvm.") for name in outside):
            return bytes(_target_machine().emit_object(module))
    return None


def _runs_in_another_process(code: bytes, state: AnnealingState) -> bool:
    """Return whether a process that has not imported numba can link the code and make moves with it.

    The code generator may add calls of its own, such as a stack probe on Windows, that no such process has.
    """
    pool = WorkerPool()
    job = WorkerJob(pool, _try_moves, code, state)
    try:
        return job.wait(_TRIAL_LIMIT_S) and job.latest is True
    finally:
        job.close()
        pool.close()


def _try_moves(code: bytes, state: AnnealingState) -> Iterator[bool]:
    """In a worker process, link the code and run it on that process's copy of the state."""
    if linked := _link(code):
        table = address_table(state)
        linked[0](table.ctypes.data, 0, _TRIAL_MOVES, 1.0, 1.0)
        yield True


def _save(code: bytes, paths: list[Path]) -> None:
    """Write the code in the first place that can be written, if there is one."""
    for path in paths:
        with suppress(OSError, FileError):
            path.parent.mkdir(parents=True, exist_ok=True)
            with open_atomic(path) as stream:
                stream.write(_checksum(path, code) + code)
            return
