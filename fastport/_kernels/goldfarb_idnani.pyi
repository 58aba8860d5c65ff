"""Only other kernels call it: see csrc/solvers/goldfarb_idnani.pxd."""
