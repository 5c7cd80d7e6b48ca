import contextlib
import shutil
import tempfile
from pathlib import Path

import pytest

from support import images
from support.lan_cluster import Cluster
from support.namespaces import Lan


@pytest.fixture
def lan(tmp_path):
    with contextlib.closing(Lan(tmp_path)) as made:
        yield made


@pytest.fixture
def cluster(lan):
    return Cluster(lan)


@pytest.fixture(scope="session")
def checkout():
    """Built once. Other users can reach it, which they cannot under pytest's own folders."""
    images.require_docker()
    images.make_base_image()
    folder = Path(tempfile.mkdtemp(prefix="dualwire-checkout-"))
    try:
        with contextlib.closing(images.Checkout(folder)) as made:
            yield made
    finally:
        shutil.rmtree(folder)
