"""Batched tensor maths for CPU and CUDA. No files, config or Lightning."""
