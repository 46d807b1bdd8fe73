import sys

import django
from django.conf import settings

from checks import LOGIN, MANY, SERVERS, check, counters, round_trips

backend = sys.argv[1]
options = {"binary": True, **LOGIN} if backend == "PyLibMCCache" else {}
settings.configure(
    SECRET_KEY="not secret",
    CACHES={"default": {"BACKEND": f"django.core.cache.backends.memcached.{backend}", "LOCATION": SERVERS, "OPTIONS": options}},
)
django.setup()

from django.contrib.sessions.backends.cache import SessionStore
from django.core.cache import cache

round_trips(cache)
counters(cache)
try:
    check(cache.incr("absent"), "an exception")
except ValueError:
    pass

check(cache.add("once", "a"), True)
check(cache.add("once", "b"), False)
check(cache.get_or_set("once", "c"), "a")
check(cache.touch("once", None), True)
check(cache.incr_version("once"), 2)
check(cache.delete("once", version=2), True)

# Django sends a timeout past thirty days as a date, and one of 0 as -1.
cache.set("long", "kept", 60 * 86400)
check(cache.get("long"), "kept")
cache.set("long", "gone", 0)
# The binary protocol has no negative times, and takes -1 for the year 2106.
check(cache.get("long"), "gone" if options else None)

check(cache.set_many(MANY), [])
check(cache.get_many([*MANY, "absent"]), MANY)
cache.delete_many(["many:0"])
check(cache.has_key("many:0"), False)

session = SessionStore()
session["cart"] = [1, 2]
session.create()
check(SessionStore(session.session_key)["cart"], [1, 2])

cache.clear()
check(cache.get("many:1"), None)
print(django.get_version(), "ok")
