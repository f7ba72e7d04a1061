"""Runs kernels that only tests define, through the product's own compiler and loader."""

import os
from unittest import mock

from fqfs.jit import loader
from support.parts import ROOT


def load_kernels(module):
    with mock.patch.dict(os.environ, PYTHONPATH=str(ROOT / "tests")):
        loader.engine_of(module.__name__)
