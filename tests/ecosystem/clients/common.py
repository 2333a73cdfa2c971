"""The loop that the Python clients share."""

import itertools
import time

from redis import Redis, RedisError


def keep_writing(master: Redis) -> None:
    for number in itertools.count(1):
        try:
            master.sadd("written", number)
            print("acknowledged", number, flush=True)
        except RedisError as error:
            print(error, flush=True)
        time.sleep(0.01)
