"""Where work runs: blocks of trials on devices, and resumable chunks on cores or a cluster."""
