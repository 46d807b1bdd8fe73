-- Overwrites a part of a large compact item that has no state. patch.go builds ARGV:
-- the start of the header that the item must have, the start of its new header, the
-- place of the new bytes, those bytes, and the seconds to live (empty to leave them).
--
-- The reply is one of patch.go's. The birth ends the header, and stays as it is.

local key, expiry = KEYS[1], ARGV[5]
local old = redis.pcall('GETRANGE', key, '0', '19')
if old ~= ARGV[1] then
  local plain = type(old) == 'string' and #old == 20 and string.sub(old, 1, 8) == string.sub(ARGV[1], 1, 8)
  return plain and string.sub(old, 9, 16) ~= string.sub(ARGV[1], 9, 16) and 2 or 0
end
local written = redis.pcall('SETRANGE', key, ARGV[3], ARGV[4])
if type(written) == 'table' then
  return written
end
redis.call('SETRANGE', key, '0', ARGV[2])
if expiry == '0' then
  redis.call('PERSIST', key)
elseif expiry ~= '' then
  redis.call('EXPIRE', key, expiry)
end
return 1
