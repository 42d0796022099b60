"""Reading life data as people keep it, and writing results. `reading` has the order of the stages.

formats/    bytes to a `Table` of cells        cells/      numbers, dates, statuses, notations
roles/      which column is what               layouts/    other shapes, to plain rows
"""
