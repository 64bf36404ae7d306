"""The report: everything about one model, as a web page or as parts of a manuscript."""
