-- Redis stops tracking a key only when that is written. So this writes it, and
-- leaves it as it was.

local key, try = KEYS[1], redis.pcall
local time = redis.call('TIME')
local left = redis.call('PTTL', key)
if left == -2 then
  -- The first UNLINK makes sure that it is allowed, and lets a full Redis take the HSET.
  if try('UNLINK', key) == 0 then
    try('HSET', key, 'm', '')
    redis.call('UNLINK', key)
  end
elseif left == -1 then
  -- PERSIST goes first too, to make sure that it is allowed.
  if try('PERSIST', key) == 0 and try('EXPIRE', key, '86400') == 1 then
    redis.call('PERSIST', key)
  end
else
  try('PEXPIREAT', key, string.format('%d', time[1] * 1000 + math.floor(time[2] / 1000) + left))
end
return 0
