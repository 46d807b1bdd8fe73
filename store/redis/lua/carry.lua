-- The two calls that a migration makes for each hash that it copies, as far as they
-- have only their usual options. Anything else goes on to the rest, having changed
-- nothing. verbs.lua has them in full, and carry.go has those for strings.

if verb == 'place' and #ARGV == 9 and call('EXISTS', key) == 0 then
  -- <clock>
  call('HSET', key, 'm', 'p:' .. ARGV[9], 'b', micros)
  call('EXPIRE', key, expiry)
  return ARGV[9]
elseif verb == 'fill' and not GATEWAY_CAS and #ARGV == 11 and ARGV[10] == 'cas' and #ARGV[11] <= 18 then
  -- The item keeps the placeholder's birth, which is also its last use.
  local old, cas = try('HMGET', key, 'm', 'b'), ARGV[11]
  if old[1] == 'p:' .. ARGV[9] and old[2] then
    call('HSET', key, HEX and 'v' or 'd', ARGV[1], 'f', ARGV[2], 'c', cas, 'm', '1::' .. string.sub(old[2], 1, -7) .. ':')
    if expiry == '0' then
      call('PERSIST', key)
    else
      call('EXPIRE', key, expiry)
    end
    return cas
  end
end
