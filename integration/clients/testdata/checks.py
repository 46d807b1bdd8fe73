"""What the Python scripts share."""
import os

SERVERS = os.environ["MC_SERVERS"].split(",")
LOGIN = {}
if os.environ["MC_USER"]:
    LOGIN = {"username": os.environ["MC_USER"], "password": os.environ["MC_PASSWORD"]}

MANY = {f"many:{i}": f"value {i}" for i in range(200)}
VALUES = {
    "text": "grüße",
    "bytes": b"\x00\xff\r\nEND\r\n",
    "number": 42,
    "object": {"list": [1, 2.5, None], "set": {"a"}},
    "large": "compress me " * 40000,
}


def check(got, want):
    if got != want:
        raise AssertionError(f"got {got!r:.200}, want {want!r:.200}")


def round_trips(client):
    for key, value in VALUES.items():
        client.set(key, value)
        check(client.get(key), value)
    check(client.get("absent"), None)


def conditional_writes(client):
    check(client.add("once", "b"), True)
    check(client.add("once", "c"), False)
    check(client.replace("once", "d"), True)
    check(client.get("once"), "d")


def counters(client):
    client.set("count", 10)
    check(client.incr("count", 5), 15)
    check(client.decr("count", 20), 0)
