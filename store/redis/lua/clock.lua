-- What every script that runs an operation shares. script.go joins the files,
-- builds ARGV and reads the reply.
--
-- ARGV is the value, the flags, the expiry (empty to leave it), a new CAS from
-- the gateway, the verb, and then options as pairs of name and value. A plain
-- set has no verb. A counter's value is the amount to count by.
--
-- FIELD is the field of a hash that values are written to, and OTHER the one
-- they are not. With COMPACT, values are written as strings.

local call, try, key, verb = redis.call, redis.pcall, KEYS[1], ARGV[5]

-- micros is Redis's clock, or the gateway's where a script may not ask the time.
local time, micros = try('TIME'), nil
if time.err then
  micros = COMPACT and string.sub(ARGV[4], 1, -4) or ARGV[4]
elseif type(time[2]) == 'string' and #time[2] == 6 then
  micros = time[1] .. time[2]
else
  micros = string.format('%d%06d', time[1], time[2])
end

-- A hash's CAS is the time of its write, so it moves on while the key is deleted.
-- An item that has had a compact CAS keeps that length, so that its CAS still
-- grows. No gateway has the number 000.
local new_cas = COMPACT and ARGV[4] or micros
