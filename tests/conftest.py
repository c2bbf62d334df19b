import os

import numpy as np
import pytest
from hypothesis import settings

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--blind", type=int, default=40, help="how many blind tables of each kind")


@pytest.fixture
def rng():
    return np.random.default_rng(0)
