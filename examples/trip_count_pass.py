"""A small compiler pass: give a loop nest a function that says whether it is worth running in parallel.

The pass turns the nest into a set, adds its trip counter to the module, and calls it. LLVM inlines the call.
"""

import ctypes
from typing import NamedTuple

from llvmlite import binding, ir

import qpgen

WORD = ir.IntType(64)


class Loop(NamedTuple):
    """for (index = start; index < stop; index += step)"""

    index: str
    start: str
    stop: str
    step: int = 1


def iteration_set(params, nest):
    bounds = (f"{start} <= {i} < {stop} and ({i} - ({start})) mod {step} = 0" for i, start, stop, step in nest)
    return f"[{', '.join(params)}] -> {{ [{', '.join(loop.index for loop in nest)}] : {' and '.join(bounds)} }}"


def add_profitability_test(module, name, params, nest, threshold):
    counters = qpgen.add_to_module(module, {f"{name}_trips": qpgen.count(iteration_set(params, nest))})
    function = ir.Function(module, ir.FunctionType(WORD, [WORD] * len(params)), f"{name}_is_large")
    builder = ir.IRBuilder(function.append_basic_block())
    trips = builder.call(counters[f"{name}_trips"], function.args)
    builder.ret(builder.zext(builder.icmp_signed(">=", trips, WORD(threshold)), WORD))


module = ir.Module("program")
add_profitability_test(module, "sweep", ["n", "m"], [Loop("i", "0", "n"), Loop("j", "i", "min(m, i + 40)", 3)], 500)

binding.initialize_native_target()
binding.initialize_native_asmprinter()
machine = binding.Target.from_default_triple().create_target_machine()
optimised = binding.parse_assembly(str(module))
passes = binding.create_pass_builder(machine, binding.create_pipeline_tuning_options(speed_level=2))
passes.getModulePassManager().run(optimised, passes)
text = str(optimised.get_function("sweep_is_large"))
assert "@sweep_trips" not in text
print(text)

engine = binding.create_mcjit_compiler(optimised, machine)
engine.finalize_object()
is_large = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 3)(engine.get_function_address("sweep_is_large"))
for n in range(0, 90, 7):
    for m in range(0, 90, 5):
        assert is_large(n, m) == (sum(len(range(i, min(m, i + 40), 3)) for i in range(n)) >= 500)
