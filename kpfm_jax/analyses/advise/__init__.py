"""The largest catch within limits on risk."""
