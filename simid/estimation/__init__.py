"""The batch fit, the online identifier and their error bounds."""
