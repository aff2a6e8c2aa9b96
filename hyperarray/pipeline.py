"""numba's compiler without the work that our kernels do not need.

Each shortcut overrides a step of numba's. Should numba rename the step, it is simply taken again.
"""

from __future__ import annotations

from typing import Any

from numba.core import codegen, compiler

# They serve closures, array expressions, unrolled tuples, `inspect_types`, and variables that
# change their type, which in a kernel none may.
IDLE_PASSES = frozenset(
    "InlineClosureLikes NopythonRewrites LiteralUnroll LiteralPropagationSubPipelinePass "
    "AnnotateTypes ReconstructSSA".split()
)


class _KernelCode(codegen.JITCodeLibrary):
    """numba optimises each function, and then their module, which is enough by itself."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = str(self.codegen.target_data)


class _HelperCode(_KernelCode):
    """It is optimised and made machine code only as a part of the kernels that call it."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # This copy is kept.
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"
        super()._finalize_final_module()


class LeanCompiler(compiler.Compiler):
    def define_pipelines(self) -> Any:
        state = self.state
        kind = _HelperCode if state.flags.no_cpython_wrapper else _KernelCode
        state.library = kind(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        (pipeline,) = super().define_pipelines()
        pipeline.passes[:] = [p for p in pipeline.passes if p[0].__name__ not in IDLE_PASSES]
        pipeline.finalize()
        return [pipeline]
