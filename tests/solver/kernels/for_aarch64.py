"""Compiles some sets of kernels as for any processor, and prints the size of the code for aarch64 from each."""

import gc
import re
import sys

import llvmlite.binding as llvm
from numba.core.ccallback import CFunc
from numba.core.dispatcher import Dispatcher

from kinuq_hpc.solver.kernels import native
from kinuq_hpc.solver.linear.systems import LinearSolver
from kinuq_hpc.solver.warm_up import compile_kernels

TRIPLE = "aarch64-unknown-linux-gnu"

native._IS_X86 = False
for name in sys.argv[1:]:
    compile_kernels(name, LinearSolver)

llvm.initialize_all_targets()
llvm.initialize_all_asmprinters()
machine = llvm.Target.from_triple(TRIPLE).create_target_machine()
for kernel in gc.get_objects():
    if type(kernel) is CFunc:
        name, texts = kernel.__name__, [kernel.inspect_llvm()]
    elif issubclass(type(kernel), Dispatcher) and kernel.py_func.__module__.startswith("kinuq_hpc"):
        name, texts = kernel.py_func.__name__, kernel.inspect_llvm().values()
    else:
        continue
    for text in texts:
        # This processor's back end has already been over the text, and put its own calls in numba's counting.
        text = re.sub(r'"target-(cpu|features)"="[^"]*"|\bimmarg\b', "", text).replace("llvm.x86.atomic", "atomic")
        module = llvm.parse_assembly(text)
        module.triple, module.data_layout = TRIPLE, str(machine.target_data)
        print(name, len(machine.emit_object(module)))
