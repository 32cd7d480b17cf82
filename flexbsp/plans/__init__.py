"""The planners' input files, and how their work is spread over processes."""
