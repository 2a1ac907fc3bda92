"""From LLVM IR to machine code: an object file for any triple, or the running process."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

from qpgen.errors import InputError
from qpgen.lazy import LazyLibrary

if TYPE_CHECKING:
    from llvmlite import binding
else:
    binding = LazyLibrary("llvmlite.binding")

_UNIX = "(unknown|linux|freebsd|netbsd|openbsd)"  # the first is bare metal
_ELF = f"{_UNIX}-(unknown|gnu|musl|android)"
_DESKTOP = f"{_ELF}|windows-(unknown|msvc|gnu)|(darwin|macosx|ios|tvos|fuchsia)-(unknown|simulator|macabi)"
_GPUS = "nvptx|nvptx64|amdgcn"
# For each family of architectures, the systems and environments that are supported, by LLVM's names.
_SYSTEMS = {
    "x86_64|amd64|i[3-6]86": f"{_DESKTOP}|linux-gnux32|windows-cygnus|(solaris|haiku|dragonfly)-unknown",
    "aarch64|arm64": _DESKTOP,
    r"(arm|thumb)(v(4t|5te|6[km]?|7([alrm]|em)?|8a?|8m\.base|8(\.1)?m\.main))?": f"{_ELF}|{_UNIX}-(gnu|musl)?eabi(hf)?",
    "riscv(32|64)|(powerpc|ppc)(64|64le)?|s390x|mips(el)?|loongarch64|sparc64": _ELF,
    "mips64(el)?": f"{_ELF}|linux-gnuabi64",
    "wasm(32|64)": "(unknown|wasi|wasip[12]|emscripten)-unknown",
    _GPUS: "(unknown|cuda|amdhsa)-unknown",
}
_BARE_METAL = "|unknown|none|pc|elf|eabi|eabihf"


@cache
def _initialise() -> None:
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()


def host_triple() -> str:
    return str(binding.get_process_triple())


class _Processor(NamedTuple):
    """What clang assumes of a target unless told otherwise, as far as calls and linking depend on it."""

    cpu: str = ""
    features: str = ""
    abiname: str = ""


def normalised(triple: str | None) -> str:
    """The triple as `architecture-vendor-system-environment`, the only spelling that LLVM's backends understand.

    LLVM ends the process where a backend meets something that it lacks, so only known targets pass.
    """
    if triple is None or triple == host_triple():
        return host_triple()
    if not (isinstance(triple, str) and re.fullmatch(r"[\w.]+(-[\w.]*){0,4}", triple, re.ASCII)):
        raise InputError(f"{triple!r} is not a target triple, such as 'aarch64-linux-gnu'")
    parts, (architecture, *words) = binding.get_triple_parts(triple), triple.split("-")
    systems = next((systems for pattern, systems in _SYSTEMS.items() if re.fullmatch(pattern, architecture)), None)
    if systems is None or parts.Arch == "unknown":
        raise InputError(f"qpgen has no code for the architecture of {triple!r}; emit C, and use its own compiler")
    is_misspelt = parts.OS == "unknown" and any(not re.fullmatch(_BARE_METAL, word) for word in words)
    if is_misspelt or not re.fullmatch(systems, f"{parts.OS}-{parts.Env}"):
        raise InputError(f"qpgen has no code for the system of {triple!r}; emit C, and use its own compiler")
    if parts.Env.endswith("hf") and re.fullmatch(r"thumbv[456].*|armv6m|.*base", architecture):
        raise InputError(f"the instructions of {triple!r} cannot reach the floating-point registers that 'hf' asks for")

    def with_version(name: str) -> str:
        return next((word for word in words if re.fullmatch(rf"{name.removesuffix('x')}x?[0-9.]+", word)), name)

    environment = {"unknown": "msvc" if parts.OS == "windows" else ""}.get(parts.Env, with_version(parts.Env))
    if architecture in ("arm", "thumb") and (parts.Env.endswith("hf") or parts.OS != "unknown"):
        architecture += "v7" if parts.Env.endswith(("hf", "android")) else "v5te"
    return "-".join(filter(None, [architecture, parts.Vendor, with_version(parts.OS), environment]))


def _processor(triple: str) -> _Processor:
    parts = binding.get_triple_parts(triple)
    match parts.Arch:
        case "i386":  # the x87 unit rounds twice, which the error bounds of real kernels do not allow for
            return _Processor("pentium4")
        case "arm" | "thumb" if parts.Env.endswith("hf"):  # without a floating-point unit, LLVM ignores the "hf"
            return _Processor(features="+vfp2sp" if "m" in triple.partition("-")[0].partition("v")[2] else "+vfp2")
        case "riscv32" | "riscv64":
            abi = "lp64" if parts.Arch == "riscv64" else "ilp32"
            is_hosted = parts.OS != "unknown"
            return _Processor("", "+m,+a,+c" + ",+f,+d" * is_hosted, abi + "d" * is_hosted)
        case "loongarch64":
            return _Processor("", "+f,+d", "lp64d")
        case "mips" | "mipsel":
            return _Processor("mips32r2", "+fpxx,+nooddspreg")
    return _Processor()


def _machine(triple: str, processor: _Processor, **options: Any) -> binding.TargetMachine:
    _initialise()
    try:
        return binding.Target.from_triple(triple).create_target_machine(opt=3, **processor._asdict(), **options)
    except RuntimeError as error:
        raise InputError(f"this build of llvmlite cannot target {triple!r}: {error}") from None


def target_machine(triple: str | None, **options: Any) -> binding.TargetMachine:
    triple = normalised(triple)
    return _machine(triple, _processor(triple), **options)


def pointer_bits(triple: str) -> int:
    """The width of size_t. A module that names no target is taken to be for this machine."""
    data = target_machine(None if not triple or triple.startswith("unknown") else triple).target_data
    pointer = binding.parse_assembly("@pointer = global ptr null").get_global_variable("pointer")
    return 8 * int(data.get_abi_size(pointer.type))


def _host_machine(**options: Any) -> binding.TargetMachine:
    _initialise()
    cpu, features = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    return _machine(host_triple(), _Processor(cpu, features, _processor(host_triple()).abiname), **options)


def _optimised(text: str, machine: binding.TargetMachine) -> binding.ModuleRef:
    module = binding.parse_assembly(text)
    module.verify()
    passes = binding.create_pass_builder(machine, binding.create_pipeline_tuning_options(speed_level=3))
    passes.getModulePassManager().run(module, passes)
    return module


def object_code(text: str, triple: str | None, native: bool) -> bytes:
    if triple is not None and re.fullmatch(_GPUS, normalised(triple).partition("-")[0]):
        raise InputError(f"there are no object files for {triple!r}; emit LLVM's text, and link that")
    options = {"reloc": "pic", "codemodel": "small"}
    machine = _host_machine(**options) if native else target_machine(triple, **options)
    return bytes(machine.emit_object(_optimised(text, machine)))


def jit(text: str) -> Callable[[str], int]:
    """Compile for this processor. The result looks up functions, and keeps their code alive."""
    machine = _host_machine(jit=True)
    engine = binding.create_mcjit_compiler(_optimised(text, machine), machine)
    engine.finalize_object()
    return lambda name: int(engine.get_function_address(name))
