"""The readers of instruments' exports, and of other files of readings.

`tables` finds the tables in a file, and `rows` makes a row of each reading, with all that the file
has around it. `targets` sorts the rows by gene or dye, and `marks` judges their other cells.
"""
