import pymemcache
from pymemcache import serde

from checks import MANY, SERVERS, check, conditional_writes, counters, round_trips

client = pymemcache.HashClient(SERVERS, serde=serde.pickle_serde, default_noreply=False)
round_trips(client)
conditional_writes(client)
counters(client)
check(client.replace("absent", "a"), False)
check(client.incr("absent", 1), None)

check(client.append("once", "e"), True)
check(client.prepend("once", "c"), True)
value, cas = client.gets("once")
check(value, "cde")
check(client.cas("once", "f", cas), True)
check(client.cas("once", "g", cas), False)
check(client.cas("absent", "g", cas), None)
check(client.touch("once", 500), True)
check(client.delete("once"), True)
check(client.delete("once"), False)

check(client.set_many(MANY, expire=500), [])
check(client.get_many([*MANY, "absent"]), MANY)
check(len(client.gets_many(MANY)), len(MANY))

# By default the library does not wait for the replies to its writes.
single = pymemcache.Client(SERVERS[0])
single.set_many({f"quiet:{i}": b"x" for i in range(100)})
single.delete_many([f"quiet:{i}" for i in range(99)])
check(single.get_many(["quiet:0", "quiet:99"]), {"quiet:99": b"x"})
check(single.version().startswith(b"1.6."), True)
stats = single.stats()
check((type(stats[b"rusage_user"]), type(stats[b"curr_items"])), (float, int))
check(type(single.stats("settings")[b"item_size_max"]), int)
check(single.flush_all(noreply=False), True)
check(single.get("quiet:99"), None)
print(pymemcache.__version__, "ok")
