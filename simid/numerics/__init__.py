"""Dense linear algebra for kernels: products, the Schur and block forms, the exponential."""
