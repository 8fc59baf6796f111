"""All our use of what Numba does not promise to keep: faster compiling, and our cache of kernels.

compiling.py takes stock `numba.jit` if this cannot be imported. What fails later falls back here,
and is noted in `failures`.

Numba optimises each function alone, then in its module, and makes machine code of it; and does the
last two again in every caller. Here that happens once, in the kernel that Python calls.
"""

import pickle
from collections.abc import Callable
from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult, Flags
from numba.core.errors import ForceLiteralArg, TypingError
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.core.types.misc import unliteral

from gpualign._util import kernel_files
from gpualign._util.jit.targets import OWN, OWN_LEVEL, Target

# From a kernel's argument types and its target.
FileName = Callable[[Any, Target], str]

failures: list[Exception] = []


class _KernelLibrary(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """The module's passes include these."""
        module.data_layout = str(self.codegen.target_data)


class _HelperLibrary(_KernelLibrary):
    def _optimize_final_module(self) -> None:
        """Callers link a copy, and no machine code is made of the original."""
        if self._shared_module is not None:  # and were it renamed, callers would link nothing
            raise RuntimeError("a library was shared before it was optimised")
        self._shared_module: Any = self._final_module.clone()
        for function in self._shared_module.functions:
            if not function.is_declaration and function.linkage == Linkage.external:
                function.linkage = Linkage.linkonce_odr
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = Linkage.available_externally


class _KernelCompiler(Compiler):
    library_class: Any = _KernelLibrary

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.stock = lambda: Compiler(*arguments, **options)

    def define_pipelines(self) -> Any:
        state = self.state
        state.library = self.library_class(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        return super().define_pipelines()

    def compile_extra(self, function: Any) -> Any:
        try:
            return super().compile_extra(function)
        except (TypingError, ForceLiteralArg):  # by which Numba looks for the right types
            raise
        except Exception as error:
            compiled = self.stock().compile_extra(function)
            failures.append(error)
            return compiled


class _HelperCompiler(_KernelCompiler):
    library_class = _HelperLibrary


class _Cache:
    """In place of Numba's, which a race or a cut file spoils, and which must be writable."""

    cache_path = None

    def __init__(self, file_name: FileName) -> None:
        self._file_name = file_name

    def load_overload(self, signature: Any, context: Any) -> Any:
        for target in filter(None, dict.fromkeys((OWN, OWN_LEVEL))):
            try:
                name = self._file_name(signature, target)
                for content in kernel_files.sound_copies(name, is_portable=target == OWN_LEVEL):
                    # Numba would first import all that it can compile, in most of a second.
                    rtsys.initialize(context)
                    return CompileResult._rebuild(context, *pickle.loads(content))
            except Exception as error:
                failures.append(error)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            if not result.library.has_dynamic_globals:  # which are addresses in this process
                kernel_files.save(self._file_name(signature, OWN), dumps(result._reduce()))
        except Exception as error:
            failures.append(error)


class _Dispatcher(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Numba would compile it again for each constant argument. Inlining does as well."""
        return super().get_call_template(tuple(map(unliteral, args)), kws)


def dispatcher(function: Any, options: dict[str, Any], file_name: FileName | None) -> Any:
    """A kernel is kept under its `file_name`; a helper has none."""
    compiler = _KernelCompiler if file_name else _HelperCompiler
    made = _Dispatcher(function, targetoptions=options, pipeline_class=compiler)
    made.targetdescr.options.parse_as_flags(Flags(), dict(options))  # which refuses unknown ones
    if not hasattr(made._cache, "load_overload"):
        raise AttributeError("Numba's cache has another interface")
    if file_name:
        made._cache = _Cache(file_name)
    return made
