"""Only other kernels call it: see symbolic.pxd."""
