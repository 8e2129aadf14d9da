"""Fault trees in the Open-PSA Model Exchange Format, as a study's gates and components.

`definitions` finds what the files define, `trees` follows the gates from the top, and `expressions` works out each
basic event's probability or rate. What could change the result and is not read is refused, by its name and its line.
"""
