"""Compiles a function as a part of its compiled callers, with no machine code of its own.

Numba optimises each function and makes machine code for it, and then does both again inside each caller. For the
ledger, whose calls are five deep, that is a third of the time to compile. It has no setting for this, hence the
private names. If it renames the library's, a part is merely compiled in full.
"""

from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _PartLibrary(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        """The outermost caller optimises all its parts together."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _PartCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        context = self.state.targetctx
        self.state.library = _PartLibrary(context.codegen(), function.__qualname__)
        self.state.flags.no_compile = True
        part = super().compile_extra(function)
        context.insert_user_function(part.fndesc, part.fndesc, [part.library])
        return part._replace(entry_point=part.fndesc)


def link_into_callers(dispatcher: Any) -> None:
    """Calls from Python still go to the dispatcher's own code."""
    options = dispatcher.targetoptions | {"no_cpython_wrapper": True}
    part = numba.jit(pipeline_class=_PartCompiler, **options)(dispatcher.py_func)
    part.add_overload = lambda result: part.overloads.update({tuple(result.signature.args): result})
    dispatcher.get_call_template = lambda types, named: part.get_call_template(tuple(map(_general, types)), named)
    dispatcher.get_overload = part.get_overload


def _general(kind: Any) -> Any:
    """So that a part is not compiled again for each constant, or each width of integer."""
    return numba.int64 if isinstance(kind, numba.types.Integer) else numba.types.unliteral(kind)
