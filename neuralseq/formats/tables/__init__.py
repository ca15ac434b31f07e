"""Formats that give each token its tags, in columns or in an arrangement that is converted to columns.

A reader splits its file into rows of cells. `column_names` decides from the first rows what each column
holds, and the resulting `table.Table` converts rows to sentences and back. `cells` has the quoting rules of
CSV, and `layout` finds the fields of a file that has tabs or spaces between them.
"""
