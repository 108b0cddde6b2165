"""Public data sets by name. None of the data is part of the package."""
