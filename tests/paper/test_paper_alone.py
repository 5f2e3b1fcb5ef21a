import subprocess
import sys

SCRIPT = """
import sys, covregrf
X, Y, *_ = covregrf.simulation.dgp4().sample(100, 0)
covregrf.variable_importance(covregrf.CovRegRF(50).fit(X, Y))
covregrf.CovReg(n_iter=20).fit(X, Y).predict(X)
print(*{name.split(".")[1] for name in sys.modules if name.startswith("covregrf.")})
"""


def test_the_papers_method_loads_nothing_beyond_it():
    parts = subprocess.check_output([sys.executable, "-c", SCRIPT], text=True).split()
    assert "_paper" in parts
    assert not {"_beyond", "_analyze"} & set(parts)
