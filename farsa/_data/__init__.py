"""Matrices in any layout, the vectors that go with their rows, and LIBSVM files. They know no loss."""
