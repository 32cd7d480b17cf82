import os
from pathlib import Path

import pytest

from tests.support.portfolios import write_portfolio
from tests.support.processes import Mosquitto, Processes


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(os.environ.get("FLEXBSP_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"the public data files are not in {folder}; set FLEXBSP_DATA")
    return folder


@pytest.fixture
def portfolio_file(tmp_path):
    return lambda **keys: write_portfolio(tmp_path, **keys)


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as started:
        yield started


@pytest.fixture
def mosquitto(processes):
    broker = Mosquitto(processes)
    broker.start()
    return broker


@pytest.fixture(autouse=True)
def own_home(tmp_path_factory, monkeypatch):
    """No test leaves state in the user's folders, or takes up the user's secrets."""
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
    for name in ("FLEXBSP_SECRETS", "FLEXBSP_MQTT_USERNAME", "FLEXBSP_MQTT_PASSWORD", "FLEXBSP_HTTP_TOKEN"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.delenv("NOTIFY_SOCKET", raising=False)
