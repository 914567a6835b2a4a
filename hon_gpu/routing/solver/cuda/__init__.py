"""The solver's pass as CUDA kernels."""
