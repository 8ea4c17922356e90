import itertools
import warnings

import numpy as np
import pytest

import dtcwt_torch as dt


@pytest.fixture
def inputs(tmp_path):
    (tmp_path / "in").mkdir()
    return tmp_path / "in"


@pytest.fixture
def extract(tmp_path):
    """Into a new store each time, in this process."""
    numbers = itertools.count()
    return lambda source, **options: dt.extract_features(
        source, tmp_path / f"store{next(numbers)}", **{"workers": 0} | options
    )


@pytest.fixture
def samples(extract, capsys):
    """A store of the items as they were read, with `x` for them and `said` for what was printed."""

    def run(source, **options):
        capsys.readouterr()
        with warnings.catch_warnings(record=True) as raised:
            warnings.simplefilter("always")
            store = extract(
                source, **({} if "like" in options else {"features": "samples"}) | options
            )
        store.x, store.said = np.asarray(store), capsys.readouterr().err
        store.warned = "\n".join(
            str(each.message) for each in raised if each.category is UserWarning
        )
        store.class_names = " ".join(store.classes[k] for k in store.labels if store.classes)
        return store

    return run
