"""Adapts a third party's kind of load to the interface of the built-in ones.

Each class of `flexbsp.kinds.public` has its adapter here, in `kind`, `controller` and `loads`. The adapters add what
the third party need not write: field conditions, the age of readings, and control over a slow link. `columns` checks
what its code returns.
"""
