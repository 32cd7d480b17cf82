"""Made-up documents in the form of ENTSO-E's A44."""


def curve(points, *, kind="A03", resolution="PT15M", sequence=1, area="north", day=13):
    """A day from noon in Rome, in May 2025."""
    position = "classificationSequence_AttributeInstanceComponent.position"
    return (
        f"<TimeSeries><in_Domain.mRID>{area}</in_Domain.mRID><currency_Unit.name>EUR</currency_Unit.name>"
        f"<price_Measure_Unit.name>MWH</price_Measure_Unit.name><{position}>{sequence}</{position}>"
        f"<curveType>{kind}</curveType><Period><timeInterval><start>2025-05-{day}T10:00Z</start>"
        f"<end>2025-05-{day + 1}T10:00Z</end></timeInterval><resolution>{resolution}</resolution>"
        + "".join(f"<Point><position>{n}</position><price.amount>{p}</price.amount></Point>" for n, p in points.items())
        + "</Period></TimeSeries>"
    )


def market_document(*curves):
    return f'<Publication_MarketDocument xmlns="urn:example">{"".join(curves)}</Publication_MarketDocument>'
