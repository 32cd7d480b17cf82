"""Parses XML that cannot be trusted, so never expands an entity."""

from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from bspcore.errors import InputError


def parse_xml(path: Path, text: str) -> Element:
    """Return the root element. Tags lose their namespaces, which change with each version of a standard."""
    try:
        root: Element = fromstring(text.lstrip(), forbid_dtd=True)
    except ParseError as error:
        raise InputError(f"{path}: this is not well-formed XML ({error}). Fetch it again.") from None
    except DefusedXmlException:
        problem = "it has a DOCTYPE, as a web page does, and entities are never expanded"
        raise InputError(f"{path}: {problem}. Fetch the data itself, or remove the DOCTYPE.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root
