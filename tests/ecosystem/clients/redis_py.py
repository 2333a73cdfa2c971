"""Writes to the master for ever. Arguments: the master's name, then each Sentinel."""

import sys

from common import keep_writing
from redis.sentinel import Sentinel

name, *addresses = sys.argv[1:]
sentinels = [(host, int(port)) for host, port in (a.split(":") for a in addresses)]
sentinel = Sentinel(sentinels, socket_timeout=1, socket_connect_timeout=1)
keep_writing(sentinel.master_for(name))
