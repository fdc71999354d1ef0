"""One model, fitted to many targets."""

from mmfbo._many.call import minimize_many

__all__ = ["minimize_many"]
