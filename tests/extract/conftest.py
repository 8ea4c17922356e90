import itertools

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
