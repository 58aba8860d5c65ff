"""Only other kernels call it: see csrc/solvers/symbolic.pxd."""
