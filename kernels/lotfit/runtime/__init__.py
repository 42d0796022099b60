"""Running a kernel of one lot over many ragged lots: padding, compiling, launching."""
