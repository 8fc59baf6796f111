"""Numba's compiler, without the work that it repeats.

Numba optimises each function alone, then in its module, and makes machine code of it; and does the
last two again in every caller. Here that happens once, in the kernel that Python calls. These are
overrides of Numba's private steps: were one renamed, compiling or loading would only be slower.
"""

from functools import partial
from typing import Any

from llvmlite.binding import Linkage
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys
from numba.core.types.misc import unliteral


class _KernelLibrary(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """The module's passes include these."""
        module.data_layout = str(self.codegen.target_data)


class _HelperLibrary(_KernelLibrary):
    def _optimize_final_module(self) -> None:
        """Callers link a copy, and no machine code is made of the original."""
        self._shared_module = self._final_module.clone()
        for function in self._shared_module.functions:
            if not function.is_declaration and function.linkage == Linkage.external:
                function.linkage = Linkage.linkonce_odr
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = Linkage.available_externally


class KernelCompiler(Compiler):
    library_class: Any = _KernelLibrary

    def define_pipelines(self) -> Any:
        state = self.state
        state.library = self.library_class(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        return super().define_pipelines()


class HelperCompiler(KernelCompiler):
    library_class = _HelperLibrary


class _KernelCache(FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba first imports all that it can compile, which takes most of a second.

        Cached code needs only the memory allocator. Numba's lock is held, so no thread compiles.
        """
        target_context.refresh = partial(rtsys.initialize, target_context)
        try:
            return super().load_overload(sig, target_context)
        finally:
            del target_context.refresh


class KernelDispatcher(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Numba would compile it again for each constant argument. Inlining does as well."""
        return super().get_call_template(tuple(map(unliteral, args)), kws)

    def enable_caching(self) -> None:
        self._cache = _KernelCache(self.py_func)
