"""Model files, scenario files and logs in; result folders out."""
