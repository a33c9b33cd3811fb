"""The parametrised state-space model and its exact derivatives."""
