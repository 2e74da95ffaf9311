import gc

gc.set_threshold(50_000)  # the default of 700 spends a twentieth of the tests' time on collecting


def pytest_collection_finish():
    """Torch and numba have loaded many objects by now, which every full collection would walk."""
    gc.freeze()
