"""The adapter between our filters and sktime."""
