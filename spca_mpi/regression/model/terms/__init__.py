"""The data term f, as a function of r = Ãx − b̃: `squares`, or any other `smooth` loss. `base` is their interface."""
