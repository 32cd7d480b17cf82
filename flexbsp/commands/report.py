"""`flexbsp report`: the settlement of a daemon's past."""

from datetime import datetime, timedelta
from pathlib import Path
from typing import Annotated

import typer

from bspcore.errors import InputError
from flexbsp.commands.options import DAY_FORMATS, Out
from flexbsp.outputs.folders import prepare_folder, where_the_report_is

_FAR_YEAR = 3000
"""From this year on, --to means no end. The day after the year 9999 would not be a date."""
_FOREVER_S = 1e11
_ROWS_PRINTED = 20


def report(
    state: Annotated[Path, typer.Argument(metavar="STATE_DIR", help="A daemon's --state.", show_default=False)],
    out: Out,
    first: Annotated[
        datetime | None, typer.Option("--from", metavar="DATE", formats=DAY_FORMATS, help="The first local day.")
    ] = None,
    last: Annotated[
        datetime | None, typer.Option("--to", metavar="DATE", formats=DAY_FORMATS, help="The last, included.")
    ] = None,
    contracts: Annotated[
        Path | None, typer.Option(metavar="CONFIG", help="Settle by this portfolio's contracts, not those of the time.")
    ] = None,
) -> None:
    """Report a daemon's past: what was delivered, and who is paid what. The daemon may be running."""
    from contextlib import closing

    from bspcore.times import local_time_s, span, zone_of
    from coordinator.journal.files import open_a_copy
    from coordinator.journal.records import Records
    from coordinator.settlement import settle
    from flexbsp.inputs.yamlfile import YamlFile
    from flexbsp.live.settlement_report import SettledPeriod, write_results
    from flexbsp.outputs.terminal import print_table
    from flexbsp.portfolio.keys import PortfolioConfig

    prices = YamlFile(contracts).parse(PortfolioConfig).contracts if contracts else {}
    with closing(open_a_copy(state)) as database:
        records = Records(database)
        if (metered_s := records.span_s()) is None:
            raise InputError(f"{state}: nothing has been metered yet. Let the daemon run for a minute.")
        zone = zone_of(records.fact("timezone") or "UTC")
        from_s = local_time_s(first.date(), zone) if first else 0.0
        until_s = local_time_s(last.date() + timedelta(1), zone) if last and last.year < _FAR_YEAR else _FOREVER_S
        first_metered_s, last_metered_s = metered_s
        shown_from_s, shown_until_s = max(from_s, first_metered_s), min(until_s, last_metered_s)
        if shown_from_s >= shown_until_s:
            raise InputError(f"{state} covers {span(*metered_s)}, and none of those days. Change --from or --to.")
        prepare_folder(out)
        settlements = [
            settle(
                entry,
                records.deliveries(entry.owed.number),
                records.metered_until_s(),
                prices.get(entry.owed.service.name),
            )
            for entry in records.entries_beginning(from_s, until_s)
        ]
        period = SettledPeriod(records, zone, shown_from_s, shown_until_s, settlements)
        activations, totals = write_results(period, out)
        notice = period.notice
    if settlements:
        print_table(activations.header, activations.rows[-_ROWS_PRINTED:])
        print_table(totals.header, totals.rows)
    print(notice or f"{len(settlements)} activations.", where_the_report_is(out), sep="\n")
