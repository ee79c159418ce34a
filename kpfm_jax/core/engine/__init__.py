"""Devices, and resumable chunks of work on threads or a cluster."""
