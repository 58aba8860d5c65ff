"""Only other kernels call it: see places.pxd."""
