"""Confluent Vandermonde matrices and the tools that the four papers build on them."""
