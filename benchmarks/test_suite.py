"""Run each asv benchmark once, in this process. asv would start one for each set of parameters."""

import inspect
import itertools
import pkgutil
from importlib import import_module

import numpy as np
import pytest

from benchmarks import suite
from benchmarks.suite import counts, own_time, runs, table

MODULES = [
    import_module(f"{suite.__name__}.{module.name}")
    for module in pkgutil.iter_modules(suite.__path__)
]
CLASSES = [
    value
    for module in MODULES
    for value in vars(module).values()
    if inspect.isclass(value)
    and value.__module__ == module.__name__
    and any(name.startswith("track_") for name in dir(value))
]


@pytest.mark.parametrize("kind", CLASSES)
def test_each_benchmark_runs(kind, monkeypatch):
    monkeypatch.setattr(runs, "SEEDS", range(1))
    monkeypatch.setattr(counts, "SEEDS", range(1))
    monkeypatch.setattr(table, "SMOKE", True)
    monkeypatch.setattr(own_time, "SMOKE", True)
    assert len(kind.params) == len(kind.param_names)
    cache = [kind().setup_cache()] if hasattr(kind, "setup_cache") else []
    for values in itertools.product(*kind.params):
        for name in (name for name in dir(kind) if name.startswith("track_")):
            benchmark = kind()
            if hasattr(benchmark, "setup"):
                benchmark.setup(*cache, *values)
            result = getattr(benchmark, name)(*cache, *values)
            assert np.isfinite(result)
