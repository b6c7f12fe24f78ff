"""This package reads members and tariffs from a volunteer's spreadsheet, and writes them to one.

`keys` derives the possible columns from the configuration's models, so a new key needs no code here.
`subjects` adds what only people know, such as synonyms. `sheets` finds the tables in a file, `headings` the
key of each column and `cells` each value. `entries` applies the rows to what is stored, and `writing` is the
way back. A value that could be read in two ways is refused, and every assumption is told in a note.
"""
