-- The two calls that a migration makes for each item that it copies, as far as they
-- have only their usual options. Anything else goes on to the rest, having changed
-- nothing. verbs.lua has them in full.

if verb == 'place' and #ARGV == 9 and call('EXISTS', key) == 0 then
  -- <clock>
  call('HSET', key, 'm', 'p:' .. ARGV[9], 'b', micros)
  call('EXPIRE', key, expiry)
  return ARGV[9]
elseif verb == 'fill' and #ARGV == 11 and ARGV[10] == 'cas' and #ARGV[11] <= 18 then
  -- The item keeps the placeholder's birth, which is also its last use.
  local token, cas = ARGV[9], ARGV[11]
  if GATEWAY_CAS then
    local text = try('GETRANGE', key, '0', '36')
    if type(text) == 'string' and string.sub(text, 1, 3) == '\252R\1' and string.sub(text, 20) == token then
      local born = string.sub(text, 4, 19)
      text = struct.pack('>c4I4I4I4I4I8', '\252R\2\24', ARGV[2], tonumber(string.sub(cas, 1, -10)) or 0, string.sub(cas, -9),
        string.sub(born, 1, -7), born) .. ARGV[1]
      if expiry == '0' then
        call('SET', key, text)
      else
        call('SET', key, text, 'EX', expiry)
      end
      return cas
    end
  else
    local old = try('HMGET', key, 'm', 'b')
    if old[1] == 'p:' .. token and old[2] then
      call('HSET', key, HEX and 'v' or 'd', ARGV[1], 'f', ARGV[2], 'c', cas, 'm', '1::' .. string.sub(old[2], 1, -7) .. ':')
      if expiry == '0' then
        call('PERSIST', key)
      else
        call('EXPIRE', key, expiry)
      end
      return cas
    end
  end
end
