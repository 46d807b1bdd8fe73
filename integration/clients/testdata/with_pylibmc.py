import sys

import pylibmc

from checks import LOGIN, MANY, SERVERS, VALUES, check, conditional_writes, counters, round_trips

behaviors = {"cas": True, "ketama": True, "tcp_nodelay": True, "connect_timeout": 60000, "_poll_timeout": 60000}
client = pylibmc.Client(SERVERS, binary=sys.argv[1] == "binary", behaviors=behaviors, **LOGIN)
round_trips(client)
conditional_writes(client)
counters(client)
try:
    check(client.incr("absent"), "an exception")
except pylibmc.NotFound:
    pass

check(client.set("zipped", VALUES["large"], min_compress_len=100), True)
check(client.get("zipped"), VALUES["large"])

check(client.append("once", "e"), True)
check(client.prepend("once", "c"), True)
check(client.append("absent", "e"), False)
value, cas = client.gets("once")
check(value, "cde")
check(client.cas("once", "f", cas), True)
check(client.cas("once", "g", cas), False)
check(client.touch("once", 500), True)
check(client.touch("absent", 500), False)
check(client.delete("once"), True)
check(client.delete("once"), False)

check(client.set_multi(MANY, time=500), [])
check(client.get_multi([*MANY, "absent"]), MANY)
check(client.add_multi({"many:0": "x", "fresh": "x"}), ["many:0"])
check(client.delete_multi(["many:0", "fresh"]), True)
check([int(stats["pid"]) > 0 for _, stats in client.get_stats()], [True] * len(SERVERS))
check(client.flush_all(), True)
check(client.get_multi(list(MANY)), {})
print(pylibmc.__version__, "ok")
