"""Increments `counter` on the master for ever. Arguments: the master's name, then each Sentinel."""

import sys
import time

from redis import RedisError
from redis.sentinel import Sentinel

name, *addresses = sys.argv[1:]
sentinels = [(host, int(port)) for host, port in (a.split(":") for a in addresses)]
master = Sentinel(sentinels, socket_timeout=2).master_for(name)

while True:
    try:
        master.incr("counter")
    except RedisError as error:
        print(error, flush=True)
    time.sleep(0.01)
