"""From LLVM IR to machine code: an object file for any triple, or the running process."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any

from qpgen.errors import InputError
from qpgen.lazy import LazyLibrary

if TYPE_CHECKING:
    from llvmlite import binding
else:
    binding = LazyLibrary("llvmlite.binding")


@cache
def _initialise() -> None:
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()


def host_triple() -> str:
    return str(binding.get_process_triple())


def target_machine(triple: str, **options: Any) -> binding.TargetMachine:
    _initialise()
    try:
        if not (isinstance(triple, str) and re.fullmatch(r"[\w.-]+", triple, re.ASCII)):
            raise RuntimeError("it is not a triple")
        return binding.Target.from_triple(triple).create_target_machine(opt=3, **options)
    except RuntimeError as error:
        raise InputError(f"this build of llvmlite cannot target {triple!r}: {error}") from None


def pointer_bits(triple: str) -> int:
    """The width of size_t. A module that names no target is taken to be for this machine."""
    data = target_machine(host_triple() if not triple or triple.startswith("unknown") else triple).target_data
    pointer = binding.parse_assembly("@pointer = global ptr null").get_global_variable("pointer")
    return 8 * int(data.get_abi_size(pointer.type))


def _host_machine(**options: Any) -> binding.TargetMachine:
    _initialise()
    features = binding.get_host_cpu_features().flatten()
    return target_machine(host_triple(), cpu=binding.get_host_cpu_name(), features=features, **options)


def _optimised(text: str, machine: binding.TargetMachine) -> binding.ModuleRef:
    module = binding.parse_assembly(text)
    module.verify()
    passes = binding.create_pass_builder(machine, binding.create_pipeline_tuning_options(speed_level=3))
    passes.getModulePassManager().run(module, passes)
    return module


def object_code(text: str, triple: str | None, native: bool) -> bytes:
    options = {"reloc": "pic", "codemodel": "small"}
    machine = _host_machine(**options) if native else target_machine(triple or host_triple(), **options)
    return bytes(machine.emit_object(_optimised(text, machine)))


def jit(text: str) -> Callable[[str], int]:
    """Compile for this processor. The result looks up functions, and keeps their code alive."""
    machine = _host_machine(jit=True)
    engine = binding.create_mcjit_compiler(_optimised(text, machine), machine)
    engine.finalize_object()
    return lambda name: int(engine.get_function_address(name))
