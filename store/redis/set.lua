-- The plain set: ARGV is the value, the flags and the seconds to live, or 0.
-- It is most of what Redis spends on writes, so it runs before anything else
-- is defined and converts no number. It goes on to item.lua, having changed
-- nothing, unless the key is free or holds an item without state in the same
-- encoding, whose CAS is behind the clock.
--
-- FIELD is the field that values are written to, and OTHER the one they are not.

local call, key = redis.call, KEYS[1]

-- A CAS is Redis's clock in microseconds. No gateway's clock has a say in it,
-- and it moves on while the key is deleted.
local time = call('TIME')
local clock = time[1] .. (#time[2] == 6 and time[2] or string.sub('00000' .. time[2], -6))

if not ARGV[4] then
  local old = redis.pcall('HMGET', key, 'c', 'm', OTHER)
  local cas = old[1]
  if not (old.err or old[2] or old[3]) and (not cas or #cas == #clock and cas < clock) then
    call('HSET', key, FIELD, ARGV[1], 'f', ARGV[2], 'c', clock)
    if ARGV[3] == '0' then
      call('PERSIST', key)
    else
      call('EXPIRE', key, ARGV[3])
    end
    return clock
  end
end
