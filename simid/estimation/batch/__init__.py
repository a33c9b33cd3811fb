"""Maximum-likelihood fits to whole recordings."""
