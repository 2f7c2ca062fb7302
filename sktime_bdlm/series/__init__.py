"""From labelled series to arrays and back, and the fitted state of each series. No sktime."""
