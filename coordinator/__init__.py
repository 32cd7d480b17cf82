"""The coordinator: it answers the system operator's requests, divides them among the aggregators and settles them.

It knows no kind of load, only the totals that each aggregator reports. `members` keeps those reports and fixes the
baselines, and `capacity` turns them into arrays of headroom, from which `offers` are made. An activation arrives at
`request_handler`, is weighed by `admission`, is written to the `journal` and joins the `open_commitments`. `planning`
then decides which aggregator carries how much of it. Each second the `dispatcher` turns that plan into set-points, less
what `delegation` leaves to the aggregators, and corrects them by `tuning` and the `trim`. Each second, too, `archive`
hands the metered power to the `ledger`, which credits it to activations by `division` and adds it up in the journal.
From those rows `settlement` later works out verdicts and money. `coordinator` ties all this to messages and ticks,
and `rest` tells it when a tick has nothing new to work out.

Power is in kW, and consumption is positive. The hierarchy, with its planning and tuning loops, is that of Diaz-Londono
et al. (2022), section 3. Admission, delegation, the trim and the formulas of settlement are our own.
"""
