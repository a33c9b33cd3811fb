"""Dense linear algebra for kernels: products, eigenvalues, the Schur form, the exponential."""
