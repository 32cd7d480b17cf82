"""Readers for the data files that users bring: time series and charging sessions, in whatever form they came.

`text` unpacks and decodes a file. `formats` tells its format from its content, and hands it to `delimited`, `workbook`,
`records` (JSON) or `market_document` (ENTSO-E's XML), with `entsoe` for that platform's tabular exports. Each gives a
`TextTable` (`table`), whose cells are still text, and `selection` keeps the rows that the user wants. `numbers` parses
a column of values, and `stated_unit` finds its unit. For times, `time_columns` tells which columns hold them, `stamps`
joins those into one text, `times` parses that with the help of `zones` and `clock_changes`, and `periods` says from
when until when each row holds. `series` and `sessions` choose the columns and return the result, in the file's own
units. Whatever cannot be read with certainty raises `InputError`, which names the place and the option that settles it.
"""
