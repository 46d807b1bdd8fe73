from importlib.metadata import version

import bmemcached

from checks import LOGIN, MANY, SERVERS, check, conditional_writes, counters, round_trips

# The library compresses every value past 128 bytes.
client = bmemcached.DistributedClient(SERVERS, socket_timeout=60, **LOGIN)
round_trips(client)
conditional_writes(client)
counters(client)
check(client.replace("absent", "a"), False)

value, cas = client.gets("once")
check(client.cas("once", "f", cas), True)
check(client.cas("once", "g", cas), False)
check(client.delete("once"), True)
check(client.get("once"), None)

check(client.set_multi(MANY, time=500), [])
check(client.get_multi([*MANY, "absent"]), MANY)
check(client.delete_multi(["many:0", "many:1"]), True)
check(client.get_multi(["many:0", "many:2"]), {"many:2": "value 2"})
check([int(stats["pid"]) > 0 for stats in client.stats().values()], [True] * len(SERVERS))
check(client.flush_all(), True)
check(client.get("many:2"), None)
print(version("python-binary-memcached"), "ok")
