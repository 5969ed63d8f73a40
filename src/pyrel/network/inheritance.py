from pyrel.network.edits import *  # noqa  # TEMPORARY
