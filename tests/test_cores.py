import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import colloidfp as cfp


def test_public_functions_hold_blas_to_one_thread_and_then_let_go(monkeypatch):
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    def report(*_):
        raise RuntimeError(threads())

    cfp.theory([1], 1, "local")
    monkeypatch.setattr("colloidfp.workflows.theory.theory_result", report)
    with threadpool_limits(2):
        before = threads()
        with pytest.raises(RuntimeError) as inside:
            cfp.theory([1], 1, "local")
        assert inside.value.args[0] <= {1} and threads() == before
