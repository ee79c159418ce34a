"""The largest catch that keeps within limits on risk, and the shares that allow the most."""
