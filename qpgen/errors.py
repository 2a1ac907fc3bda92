"""The errors that qpgen raises on purpose."""


class QpgenError(Exception):
    """Base class of qpgen's errors. The message names the cause."""


class InputError(QpgenError, ValueError):
    """The input is malformed, or outside what the call is defined for."""


class UnboundedError(QpgenError):
    """The set is infinite for some value of its parameters."""


class LimitError(QpgenError):
    """A timeout or a size limit was hit."""
