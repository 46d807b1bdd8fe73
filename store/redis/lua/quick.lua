-- The plain set, delete, touch, incr and decr on a hash. They are most of what
-- Redis spends on writes, so they run before anything else is defined. Each goes
-- on to the rest of the script, having changed nothing, unless the key is free
-- or holds an item without state in the same encoding, whose CAS is behind the
-- clock. Only the set is here for hex.
--
-- The reply is the CAS alone, or the CAS, the flags, the size and the number.

if not verb then
  local old = try('HMGET', key, 'c', 'm', OTHER, 'b')
  local cas = old[1]
  if cas and #cas == 19 then new_cas = micros .. '000' end
  if not (old.err or old[2] or old[3]) and (not cas or #cas == #new_cas and cas < new_cas) then
    call('HSET', key, FIELD, ARGV[1], 'f', ARGV[2], 'c', new_cas)
    if old[4] then
      call('HDEL', key, 'b')
    end
    if ARGV[3] == '0' then
      call('PERSIST', key)
    else
      call('EXPIRE', key, ARGV[3])
    end
    return new_cas
  end
elseif ARGV[6] or FIELD ~= 'd' then
  -- Options and hex need the rest of the script.
elseif verb == 'delete' then
  local old = try('HMGET', key, 'c', 'm', 'v')
  local cas = old[1]
  if cas and #cas == 19 then new_cas = micros .. '000' end
  if not (old.err or old[2] or old[3]) then
    if call('HEXISTS', key, 'd') == 0 then
      return {'not_found', cas and '!' or ''}
    elseif cas and #cas == #new_cas and cas < new_cas then
      call('UNLINK', key)
      return new_cas
    end
  end
elseif verb == 'touch' then
  local old = try('HMGET', key, 'c', 'm', 'v', 'f')
  local size = not (old.err or old[2] or old[3]) and try('HSTRLEN', key, 'd')
  if type(size) == 'number' and size > 0 then
    if ARGV[3] == '0' then
      call('PERSIST', key)
    else
      call('EXPIRE', key, ARGV[3])
    end
    return {old[1], old[4], size, false}
  end
elseif (verb == 'incr' or verb == 'decr') and ARGV[3] == '' then
  local old = try('HMGET', key, 'c', 'm', 'v', 'f', 'b', 'd')
  local cas, value = old[1], old[6]
  if cas and #cas == 19 then new_cas = micros .. '000' end
  local digits = value and not (old[2] or old[3]) and #value <= 1024 and string.match(value, '^(%d+) *$')
  -- Fifteen digits are exact in Lua's doubles.
  if digits and #digits <= 15 and #ARGV[1] <= 15 and cas and #cas == #new_cas and cas < new_cas then
    local number = string.format('%d', verb == 'incr' and digits + ARGV[1] or math.max(digits - ARGV[1], 0))
    value = #number < #value and number .. string.rep(' ', #value - #number) or number
    if old[5] then
      call('HSET', key, 'd', value, 'c', new_cas)
    else
      call('HSET', key, 'd', value, 'c', new_cas, 'b', string.sub(cas, 1, 16))
    end
    return {new_cas, old[4], #value, number}
  end
end
