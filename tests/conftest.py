import gc

from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=100, database=None)
settings.load_profile("seeded")


def pytest_collection():
    """Importing the tests makes millions of objects, nearly all of which stay."""
    gc.disable()


def pytest_runtest_setup():
    """Searching all that earlier tests left for garbage would halt the simulator beyond a timeout."""
    gc.collect()
    gc.freeze()
    gc.enable()
