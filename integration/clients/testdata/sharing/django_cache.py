"""Usage: django_cache.py memcached|redis write|read|delete NAME

It keeps a session and an integer under the name.
"""
import os
import sys

import django
from django.conf import settings

backend, action, name = sys.argv[1:]
caches = {
    "memcached": {"BACKEND": "django.core.cache.backends.memcached.PyMemcacheCache", "LOCATION": os.environ["MC_SERVERS"]},
    "redis": {
        "BACKEND": "django.core.cache.backends.redis.RedisCache" if django.VERSION >= (4,) else "django_redis.cache.RedisCache",
        "LOCATION": "redis://" + os.environ["REDIS"],
    },
}
settings.configure(CACHES={"default": caches[backend]}, SECRET_KEY="test")

from django.contrib.sessions.backends.cache import SessionStore
from django.core.cache import cache

key = name.ljust(32, "0")
if action == "write":
    session = SessionStore(key)
    session._session_cache = {"user": name}
    session.save(must_create=True)
    cache.set(name, 40)
elif action == "delete":
    SessionStore(key).delete()
    cache.delete(name)

user = SessionStore(key).get("user", "-")
if user != "-":
    assert (cache.incr(name, 2), cache.decr(name, 2), cache.get(name)) == (42, 40, 40)
print(user)
