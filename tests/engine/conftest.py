"""Chunks are what threads share out, so the tests that are named for them have two."""

import pytest


@pytest.fixture(autouse=True)
def threads_for_chunks(request):
    if "chunks" in request.node.name:
        request.getfixturevalue("threaded")
