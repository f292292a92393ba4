"""Drawing from plain arrays. It knows no estimator or result, so any of them can use it."""
