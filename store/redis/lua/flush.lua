-- One key of a flush: remove it, unless it is an item born after the cut. ARGV is
-- the cut and the gateway's idea of Redis's time, both in microseconds.

local key, born = KEYS[1], 0
local hash = redis.pcall('HMGET', key, 'c', 'b')
if not hash.err then
  born = hash[1] and (tonumber(hash[2]) or time_of(hash[1])) or 0
elseif string.find(hash.err, 'WRONGTYPE', 1, true) then
  local text = redis.pcall('GETRANGE', key, '0', '27')
  local item = type(text) == 'string' and read_header(text)
  born = item and (item.born or time_of(item.cas)) or 0
else
  return hash
end

local cut = tonumber(ARGV[1])
if born > cut then
  local time = redis.pcall('TIME')
  if not is_flushed(born, cut, time.err and tonumber(ARGV[2]) or time[1] * 1e6 + time[2]) then
    return 0
  end
end
return redis.call('UNLINK', key)
