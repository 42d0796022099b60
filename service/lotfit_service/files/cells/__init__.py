"""What cells say: numbers, dates, statuses, names, and ages in other notations."""
