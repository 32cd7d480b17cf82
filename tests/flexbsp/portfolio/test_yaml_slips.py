"""Slips in typing a YAML file. A key with nothing after it still takes its default, but never in silence."""

import pytest

from bspcore.errors import InputError
from flexbsp.inputs.yamlfile import YamlFile
from flexbsp.portfolio.keys import PortfolioConfig


def parse(tmp_path, text):
    (tmp_path / "site.yaml").write_text(text, encoding="utf-8")
    return YamlFile(tmp_path / "site.yaml").parse(PortfolioConfig)


def places(caplog):
    """Return the line and the key of each warning of an empty key."""
    return [message.split(": this key is empty")[0].split(".yaml, ")[1] for message in caplog.messages]


def test_each_empty_key_is_named_with_its_line_and_takes_its_default(tmp_path, caplog):
    text = (
        "seed:   # To be chosen.\n"
        "aggregators:\n"
        "  - &depot\n"
        "    name: depot\n"
        "    kind: evcs\n"
        "    site_limit_kw:\n"
        "  - {<<: *depot, name: yard, max_kw: , count}\n"
        "activations:\n"
        "#  - {id: a}\n"
    )
    config = parse(tmp_path, text)
    assert places(caplog) == [
        "line 1, seed",
        "line 6, aggregators[0].site_limit_kw",
        "line 7, aggregators[1].max_kw",
        "line 7, aggregators[1].count",
        "line 8, activations",
    ]
    assert (config.seed, config.aggregators[1].site_limit_kw, config.activations) == (1, None, ())


@pytest.mark.parametrize("null", ["null", "~", "NULL", "!!null"])
def test_an_explicit_null_is_no_mistake(tmp_path, caplog, null):
    assert parse(tmp_path, f"broker: {null}\naggregators: [{{name: f, kind: ter}}]").broker is None
    assert parse(tmp_path, '{"broker": null, "aggregators": [{"name": "f", "kind": "ter"}]}').broker is None
    assert caplog.messages == []


def test_an_empty_key_that_is_needed_is_an_error_and_the_others_are_named_too(tmp_path, caplog):
    with pytest.raises(InputError, match=r"line 3, aggregators\[0\].name: an empty value is not allowed"):
        parse(tmp_path, "site:\naggregators:\n  - name:\n    kind: ter\n")
    assert places(caplog) == ["line 1, site"]


def test_a_comma_in_a_number_is_not_called_an_empty_key(tmp_path, caplog):
    with pytest.raises(InputError, match="a comma inside a number"):
        parse(tmp_path, "aggregators: [{name: c, kind: evcs, max_kw: 7,4}]")
    assert caplog.messages == []


def test_a_control_character_is_given_its_line(tmp_path):
    with pytest.raises(InputError, match="line 2: it has the control character 0x81"):
        parse(tmp_path, "# Süd\nsite: a\x81b\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("site: süd\naggregators:\n\t- {name: f, kind: ter}\n", "line 3: it has a tab.*Use spaces"),
        ("site: a\r\naggregators:\r\n  - name: f\r\n\tkind: ter\r\n", "line 4: it has a tab.*Use spaces"),
        ("```yaml\nsite: a\n```\n", "line 1: it has the ``` .*Delete"),
        ("site: a\nseed: 1\n```\n", "line 3: it has the ``` .*Delete"),
    ],
)
def test_a_tab_and_a_markdown_fence_are_called_by_their_names(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        parse(tmp_path, text)
