from dataclasses import replace

import pytest

from bspcore.errors import InputError
from bspcore.services import FREQUENCY_SERVICES, SERVICES
from flexbsp.sim.prequalify.products import PROCEDURES, ProductUnderTest


def test_a_frequency_product_with_no_tests_is_refused_and_those_that_have_some_are_named(monkeypatch):
    monkeypatch.setitem(SERVICES, "fcr-d-fast", replace(SERVICES["fcr-d-up"], name="fcr-d-fast"))
    with pytest.raises(InputError) as refusal:
        ProductUnderTest("fcr-d-fast")
    assert str(refusal.value) == (
        "--product fcr-d-fast: it has no prequalification tests. Use one of fcr, fcr-n, fcr-d-up, fcr-d-down."
    )


def test_a_product_is_tested_by_its_entry_whatever_its_name(monkeypatch):
    monkeypatch.setitem(SERVICES, "other", replace(SERVICES["fcr-d-down"], name="other"))
    monkeypatch.setitem(PROCEDURES, "other", PROCEDURES["fcr-d-down"])
    product = ProductUnderTest("other", static=True)
    assert (product.title, product.mirror_sign) == ("static other", -1)
    assert "Called again after the grace period" in [stage.title for stage in product.stages()]


@pytest.mark.parametrize("service", PROCEDURES)
def test_an_entry_has_static_stages_just_if_its_product_may_be_static(service):
    assert service in FREQUENCY_SERVICES
    assert (PROCEDURES[service].static_stages is not None) == SERVICES[service].may_be_static
