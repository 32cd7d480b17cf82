import pytest

from tests.support.plugs import Lab


@pytest.fixture
def lab(portfolio_file):
    def build(devices, more=(), emulators=None, **keys):
        aggregators = [{"name": "lab", "kind": "plugs", "devices": devices}, *more]
        return Lab(portfolio_file(**{"duration_min": 90, "aggregators": aggregators} | keys), **emulators or {})

    return build
