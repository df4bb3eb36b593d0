"""The earliest escape: schedules that reach it, and bounds that no schedule beats."""
