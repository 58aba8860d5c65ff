# For cimport only: see kernels.pxd.
