"""Output sensitivities by component matrices or by the coupled equations."""
