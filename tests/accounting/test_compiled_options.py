import runpy

import numpy as np

SOURCE = """
from backtester.toolkit import compiled, compiled_fused

def product_and_sum(x):
    return x[0] * x[1] + x[2]

plain, fused = compiled(product_and_sum), compiled_fused(product_and_sum)

@compiled_fused
def caller(x):
    return plain(x)
"""


def test_a_function_rounds_as_python_does_whatever_was_compiled_before_it(tmp_path):
    (tmp_path / "kernels.py").write_text(SOURCE)
    kernels, x = runpy.run_path(str(tmp_path / "kernels.py")), np.array([1 + 2**-30, 1 - 2**-30, -1.0])
    kernels["fused"](x)
    kernels["caller"](x)
    assert kernels["plain"](x) == kernels["product_and_sum"](x) == 0
