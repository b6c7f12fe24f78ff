"""This package reads the meter exports of any utility by their content, with no parser for each utility.

`reader` is the entry. `unpacking` turns a file into texts and sheets, each of which is NEM12, Green Button or
a `table`. In a table, `timeline` finds the times, `channels` what each column measures, `choice` the import
and the export, and `intervals` each row's start and end; `tabular` makes `series` of those. Where the content
does not decide, the file is refused with the flag that would, and every guess is told in a note.
"""
