"""Systems with known sensitivities, for the study of accuracy and for the tests."""
