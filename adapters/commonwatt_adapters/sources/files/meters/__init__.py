"""Meter exports of any utility, read by what they contain. There is no parser for each utility.

`reader` leads: `sources` unpacks a file into texts and sheets, and each is NEM12, Green Button or a `table`.
Of a table, `timeline` finds the times, `channels` what each column measures, `choice` the import and the
export, and `spans` each row's start and end; `tabular` makes `series` of those. Where the content does not
decide, the file is refused with the flag that would, and every guess is told in a note.
"""
