"""The errors and warnings that rdeframe raises."""


class RdeframeError(Exception):
    """Base of every error that rdeframe raises on purpose."""


class InputError(RdeframeError, ValueError):
    """An argument, option or file cannot be used."""


class UnsupportedProblemError(InputError):
    """The chosen solver does not take this problem."""


class OutOfMemoryError(InputError, MemoryError):
    """A problem needs more memory than there is."""


class PluginError(RdeframeError, RuntimeError):
    """A plugin failed to load, or a solver broke its contract."""


class MissingExtraError(RdeframeError, ImportError):
    """An optional dependency is not installed."""


class RdeframeWarning(UserWarning):
    """Base of every warning that rdeframe issues."""


class AccuracyWarning(RdeframeWarning):
    """An answer is undecided or has not converged."""


class PluginWarning(RdeframeWarning):
    """A plugin failed to load and was left out."""
