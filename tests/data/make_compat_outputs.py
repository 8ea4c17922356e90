"""Records what pytorch_wavelets 1.3.0 and dtcwt 0.14.0 give for the cases of four test files.

Run `python -m tests.data.make_compat_outputs` where `make bench` has installed the peers.
"""

import numpy as np
import torch

from benchmarks.contenders import provide_pkg_resources
from tests import test_compat, test_compat_dwt, test_numpy, test_switching


def as_float_array(array, dtype=np.float64):
    return np.asarray(array, dtype if np.issubdtype(dtype, np.inexact) else np.float64)


if __name__ == "__main__":
    provide_pkg_resources()
    # dtcwt calls two functions that NumPy 2 has removed.
    vars(np).update(
        asfarray=as_float_array, issubsctype=lambda a, b: np.issubdtype(getattr(a, "dtype", a), b)
    )
    import dtcwt.compat
    import dtcwt.numpy
    import pytorch_wavelets

    for tests in (test_compat, test_compat_dwt):
        found = {
            name: tests.evaluate(pytorch_wavelets, *case) for name, case in tests.CASES.items()
        }
        if tests is test_compat:
            for case in tests.ASYMMETRIC_CASES:
                found[case] = tests.with_asymmetric_taps(pytorch_wavelets, *case)
        torch.save(found, tests.RECORDED)
    torch.save(test_switching.whole_models(pytorch_wavelets), test_switching.PICKLED)
    arrays = [test_numpy.evaluate(dtcwt.numpy, name).items() for name in test_numpy.CASES]
    np.savez(test_numpy.RECORDED, **dict(item for items in arrays for item in items))
    found = {
        (mode, trains): test_switching.of_lowlevel(pytorch_wavelets.dwt.lowlevel, mode, trains)
        for mode in test_switching.MODES
        for trains in (False, True)
    }
    torch.save(found | {"dtcwt": test_switching.of_dtcwt(dtcwt)}, test_switching.RECORDED)
