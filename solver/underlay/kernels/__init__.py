"""Loops compiled by numba. Importing any module here needs numba, and compiles or loads them."""
