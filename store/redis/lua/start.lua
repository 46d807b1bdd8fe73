-- What every script begins with. encoding.go joins the files, script.go builds
-- ARGV, and verdict.go reads the reply.
--
-- ARGV is the value, the flags, the seconds to live (empty to leave them), a new
-- CAS from the gateway, the verb, and then options as pairs of name and value. A
-- plain set has no verb. A counter's value is the amount to count by.
--
-- With HEX, values come and are written in hex. With GATEWAY_CAS, a write takes
-- the gateway's CAS as it is.
--
-- Redis runs all of this for each call, and pays most for what Lua allocates:
-- functions, the variables that they capture, and tables that grow.

local call, try, key = redis.call, redis.pcall, KEYS[1]
local verb, expiry, new_cas = ARGV[5] or 'set', ARGV[3] ~= '' and ARGV[3], ARGV[4]
