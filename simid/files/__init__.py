"""Model and scenario files in; result folders out."""
