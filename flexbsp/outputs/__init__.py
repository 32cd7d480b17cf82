"""The means by which every feature writes its results.

A feature's own `report` module decides what to say. It writes CSV and JSON through `tables`, draws with `plots`, and
hands sections to `page`, which makes one self-contained HTML file. `terminal` prints tables and progress. All of them
treat users' names as text, never as markup or formulas.
"""
