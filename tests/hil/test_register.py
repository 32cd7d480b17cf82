"""The register of plug drivers: which drivers and keys a portfolio may name, and what a new driver must provide."""

import pytest

import hil.plugs
from bspcore.errors import InputError
from flexbsp.assembly.emulation import Emulation
from flexbsp.portfolio import Portfolio
from flexbsp.security.access_list import access_list
from hil.drivers.shelly import ShellyDriver
from hil.plugs.mqtt import MqttPlug

BOILER = {"name": "boiler", "driver": "tasmota", "topic": "boiler", "rated_kw": 1}


class AcmePlug(MqttPlug):
    """A driver with a key of its own and no emulator."""

    driver_class = ShellyDriver
    caller: str = "me"

    def make_driver(self, *, mock_pins=False):
        return ShellyDriver(self.topic, self.channel, self.caller)


@pytest.fixture
def read(portfolio_file):
    def read(*devices):
        return Portfolio(portfolio_file(aggregators=[{"name": "lab", "kind": "plugs", "devices": devices}])).config

    return read


@pytest.fixture
def acme(monkeypatch):
    monkeypatch.setitem(hil.plugs._REGISTERED, "acme", "hil.plugs:AcmePlug")
    monkeypatch.setattr(hil.plugs, "AcmePlug", AcmePlug, raising=False)
    return {"name": "lamp", "driver": "acme", "topic": "lamp", "rated_kw": 1}


@pytest.mark.parametrize("driver", ["sonoff", "Tasmota", None, 7, ["tasmota"]], ids=str)
def test_an_unknown_driver_is_refused_with_a_list_of_the_known_ones(read, driver):
    place = r"line 1, aggregators\[0\].devices\[0\].driver"
    with pytest.raises(InputError, match=f"{place}: .* is not allowed. Use 'tasmota', 'shelly', .*'gpio'"):
        read(BOILER | {"driver": driver})


@pytest.mark.parametrize("driver", ["tasmota", "shelly", "zigbee2mqtt", "gpio"])
def test_a_built_in_driver_accepts_the_keys_of_the_others(read, driver):
    keys = {"channel": 1, "full_topic": "%topic%/%prefix%", "base_topic": "hall", "pin": 17, "sheds_when": "low"}
    (plug,) = read(BOILER | keys | {"driver": driver}).aggregators[0].plugs()
    assert plug.describe().startswith(f"boiler: {driver} at ")


def test_an_ignored_key_is_still_checked(read):
    with pytest.raises(InputError, match=r"devices\[0\].pin: 99 is not allowed. Make it 53 or less"):
        read(BOILER | {"pin": 99})


def test_a_shellys_reply_topic_stays_as_existing_access_lists_have_it(read):
    rights = access_list(read(BOILER | {"driver": "shelly"}))
    assert "flexbsp-2a64531e/rpc" in rights["device.boiler"].writes


def test_a_new_driver_has_its_own_keys_and_access_rules(read, acme):
    assert "agent/rpc" in access_list(read(acme | {"caller": "agent"}))["device.lamp"].writes
    with pytest.raises(InputError, match="pin: this key is unknown"):
        read(acme | {"pin": 17})
    with pytest.raises(InputError, match="caller: this key is unknown"):
        read(BOILER | {"caller": "agent"})


def test_a_driver_without_an_emulator_says_so(read, acme):
    with pytest.raises(InputError, match="lamp: the acme driver has no emulator"):
        Emulation(read(acme).aggregators)
