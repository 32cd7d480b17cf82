"""The chargers' memory as its format version 1 wrote it. Every later release must open it whole."""

import shutil
from pathlib import Path

from tests.support.chargers import Site, charger


def test_an_agent_takes_up_each_chargers_dialect_limits_and_session(tmp_path):
    shutil.copytree(Path(__file__).with_name("chargers-1") / "state", tmp_path / "state")
    with Site(tmp_path, charger("a"), charger("b"), site_limit_kw=8) as site:
        first, second = site.known("a"), site.known("b")
        assert (first.dialect.lease.kind, first.dialect.lease.unit) == ("Relative", "W")
        assert first.obedience.is_proven
        assert {number: each.limits.default_kw for number, each in second.connectors.items()} == {1: 0, 2: 4}
        assert second.connectors[2].remembered_session.transaction_id > 0
