"""The estimators that the identifier is compared with."""
