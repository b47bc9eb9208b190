"""Dense blocks: by columns or in C order, with their 16-bit copy, their sweep and their other kernels."""
