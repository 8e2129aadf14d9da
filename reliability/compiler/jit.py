"""Compile functions for this processor with LLVM. They take and return words, and last as long as the process."""

import ctypes
import itertools
import os
import threading
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding, ir

from cimrel.reliability.arrays import Ints
from cimrel.reliability.compiler.lanes import WORD
from cimrel.reliability.compiler.words import Word

CALLABLE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)
"""Makes a function's address callable from Python, and the other way round."""

_LOCK = threading.Lock()
_ADDRESSES: dict["Function", int] = {}
_NUMBERS = itertools.count()


class Function(NamedTuple):
    """`write(argument, argument, *shape)` appends its body, and returns its result."""

    write: Callable[..., Word]
    shape: tuple[Any, ...] = ()


def addresses(functions: Sequence[Function]) -> list[int]:
    """Those that are new to this process are compiled, together."""
    with _LOCK:
        if new := [function for function in functions if function not in _ADDRESSES]:
            _ADDRESSES.update(zip(new, _compiled(new), strict=True))
        return [_ADDRESSES[function] for function in functions]


def run(write: Callable[..., None], arguments: tuple[Any, ...]) -> None:
    """Call a loop over arrays. `arguments` is a named tuple of contiguous arrays and whole numbers, and `write` gets
    one of the same kind that holds their addresses and values as words."""
    (address,), words = addresses([Function(_with_arguments, (write, type(arguments)))]), words_of(arguments)
    CALLABLE(address)(words.ctypes.data, 0)


def _with_arguments(words: Word, _: Word, write: Callable[..., None], kind: Any) -> Word:
    write(kind(*(words[place] for place in range(len(kind._fields)))))
    return words


def words_of(values: Iterable[Any]) -> Ints:
    """Whole numbers, and arrays by their addresses. The caller must keep those arrays alive."""
    return np.array([each.ctypes.data if isinstance(each, np.ndarray) else each for each in values], dtype=np.int64)


def called(address: Word, first: Word, second: Word) -> Word:
    """Call a function from within another."""
    builder = address.builder
    function = builder.inttoptr(address.value, _signature().as_pointer())
    return Word(builder, builder.call(function, [first.value, second.value]))


@cache
def register_lanes() -> int:
    """The doubles in one of the processor's vector registers."""
    features = _processor()[1].split(",")
    return 8 if "+avx512f" in features else 4 if "+avx" in features else 2


@cache
def _processor() -> tuple[str, str]:
    """Its name and features. Numba's variables choose others, as for a node that is older than this machine."""
    name, features = os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")
    if features is None:
        features = "" if name == "generic" else binding.get_host_cpu_features().flatten()
    return name or binding.get_host_cpu_name(), features


def _signature() -> Any:
    return ir.FunctionType(WORD, [WORD, WORD])


def _compiled(functions: Sequence[Function]) -> list[int]:
    module, names = ir.Module(), [f"cimrel_{next(_NUMBERS)}" for _ in functions]
    for name, (write, shape) in zip(names, functions, strict=True):
        function = ir.Function(module, _signature(), name)
        builder = ir.IRBuilder(function.append_basic_block())
        body = builder.append_basic_block()  # the first block is for the variables
        builder.branch(body)
        builder.position_at_end(body)
        builder.ret(write(*(Word(builder, argument) for argument in function.args), *shape).value)
    context, target, engine = _engine()
    module.triple, module.data_layout = target.triple, str(target.target_data)
    parsed = binding.parse_assembly(str(module), context)
    passes = binding.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_instruction_combine_pass()
    passes.run(parsed, binding.create_pass_builder(target, binding.create_pipeline_tuning_options()))
    engine.add_module(parsed)
    engine.finalize_object()
    return [engine.get_function_address(name) for name in names]


@cache
def _engine() -> tuple[Any, Any, Any]:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    name, features = _processor()
    context, target = binding.create_context(), binding.Target.from_triple(binding.get_process_triple())
    machine = target.create_target_machine(name, features, opt=2, jit=True)
    return context, machine, binding.create_mcjit_compiler(binding.parse_assembly("", context), machine)
