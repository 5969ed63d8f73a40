"""Compiled kernels: flat arrays in and out. Not part of the public interface."""
