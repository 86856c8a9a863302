"""Pictures. Numerical code imports these modules only when asked to draw."""
