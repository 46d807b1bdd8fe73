-- What every script begins with. encoding.go joins the files, and script.go
-- builds ARGV and reads the reply.
--
-- ARGV is the value, the flags, the seconds to live (empty to leave them), a new
-- CAS from the gateway, the verb, and then options as pairs of name and value. A
-- plain set has no verb. A counter's value is the amount to count by.
--
-- With HEX, values come and are written in hex. With GATEWAY_CAS, a write takes
-- the gateway's CAS as it is.

local call, try, key = redis.call, redis.pcall, KEYS[1]
local verb, expiry, new_cas = ARGV[5] or 'set', ARGV[3] ~= '' and ARGV[3], ARGV[4]
local opt = {}
for i = 6, #ARGV, 2 do
  opt[ARGV[i]] = ARGV[i + 1]
end

-- read_clock sets micros to Redis's time, or to the gateway's where a script may
-- not ask. Unless the gateway makes the CAS, that is the time of the write, so it
-- moves on while the key is deleted. An item that has had a gateway's CAS keeps
-- that length, so that its CAS still grows. No gateway has the number 000.
local micros
local function read_clock(old_cas)
  local time = micros or try('TIME')
  if micros then
    -- One operation has one time.
  elseif time.err then
    micros = string.sub(ARGV[4], 1, 16)
  elseif type(time[2]) == 'string' and #time[2] == 6 then
    micros = time[1] .. time[2]
  else
    micros = string.format('%d%06d', time[1], time[2])
  end
  if not GATEWAY_CAS then
    new_cas = old_cas and #old_cas == 19 and micros .. '000' or micros
  end
end

-- refusal returns the reply to the write of a new value if that is an error. As in
-- memcached, a set that fails does not leave the value that it was to replace.
local function refusal(reply)
  if type(reply) == 'table' and reply.err then
    if verb == 'set' and not (opt.compare or opt.keep_old) then
      try('UNLINK', key)
    end
    return reply
  end
end

-- retime gives the key the expiry in ARGV.
local function retime()
  if expiry == '0' then
    call('PERSIST', key)
  elseif expiry then
    call('EXPIRE', key, expiry)
  end
end
