"""A Faust app that hands its agent batches and loses none. Every use of Faust's private API is in this package.

The comments marked "Stock Faust" say what would go wrong without each override.
"""

from streamproc.workers.faust_app.app import BatchApp
from streamproc.workers.faust_app.handler import Deposed, Fetch, Recovered, state_key

__all__ = ["BatchApp", "Deposed", "Fetch", "Recovered", "state_key"]
