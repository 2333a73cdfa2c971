"""Writes to one address for ever. Arguments: that address, then any password.

It has no timeout and keeps its connection after READONLY, so only others can move it.
"""

import sys

from common import keep_writing
from redis import Redis

host, port = sys.argv[1].split(":")
password = sys.argv[2] if len(sys.argv) > 2 else None
keep_writing(Redis(host, int(port), password=password, socket_timeout=None))
