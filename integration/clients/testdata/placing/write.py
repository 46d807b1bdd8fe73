"""Stores each key of MC_KEYS unless MC_ONLY_READ is set, and reads it, with the library and options that the arguments name."""
import os
import sys

library, options = sys.argv[1], sys.argv[2:]
servers = os.environ['MC_SERVERS'].split(',')
keys = os.environ['MC_KEYS'].split(' ')
weights = [int(w) for w in os.environ['MC_WEIGHTS'].split(',')]

if library == 'pylibmc':
    import pylibmc
    client = pylibmc.Client([f'{s}:{w}' for s, w in zip(servers, weights)], behaviors={name: True for name in options})
elif library == 'python-memcached':
    import memcache
    client = memcache.Client(list(zip(servers, weights)), socket_timeout=60)
else:
    from pymemcache.client.hash import HashClient
    client = HashClient(servers, allow_unicode_keys=True, default_noreply=False,
                        key_prefix=os.environ['MC_PREFIX'].encode())
    if 'bytes' in options:
        keys = [key.encode() for key in keys]

for key in keys:
    if 'MC_ONLY_READ' not in os.environ:
        assert client.set(key, b'placed')
    assert client.get(key) == b'placed', key
print('ok')
