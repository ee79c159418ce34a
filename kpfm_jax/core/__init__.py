"""What everything else rests on: errors, notices, arrays, settings, safe files and the engine."""
