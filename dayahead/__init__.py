"""The day-ahead planners, as plain functions: data in, plan out.

There is one package for each family. `homes` plans a household's day with guaranteed reserves, `request` meets a DSO's
request with appliances, `bids` makes market bids within a feeder's limits, and `storage` plans storage heating. They
build their linear programmes with `program`, a thin layer over HiGHS, and `blocks`, which shapes its columns and rows
as tables. Input files and reports are the business of `flexbsp.planners`.
"""
