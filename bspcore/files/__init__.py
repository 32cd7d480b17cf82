"""Readers for the data files that users bring: time series and charging sessions, in whatever form they came.

`text` unpacks and decodes a file. `formats` tells its format from its content, and hands it to `delimited`, `workbook`,
`records` (JSON) or `market_document` (ENTSO-E's XML), with `entsoe` for that platform's tabular exports. Each gives a
`TextTable` (`table`), whose cells are still text. `numbers` and `times` parse its columns, the latter with the help of
`stamps` and `zones`. `series` and `sessions` choose the columns and return the result. Whatever cannot be read with
certainty raises `InputError`, which names the place and the option that settles it.
"""
