"""The table of limits: the verdict on each, and how that is written."""
