"""The commands, one module for each.

A command parses its options, calls the folder that does the work, and prints the outcome. Its docstring is its help.
Each imports its libraries only when it runs, so that help is quick. `flexbsp.cli` lists them and turns errors into exit
statuses.
"""
