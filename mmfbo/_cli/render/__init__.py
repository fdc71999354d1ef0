"""A campaign as people read it: text, spreadsheet cells, plots and HTML."""
