-- The common operations on an item without state, in the form that is being
-- written. They are most of what Redis spends on scripts, so they run before the
-- rest is even defined. Anything else goes on to that, having changed nothing.
--
-- The encoding's file gives two functions:
--
-- peek(need) returns whether there is an item, and then its CAS, flags, size and
-- value, as far as need asks: 'item', 'size' or 'value'. It may leave out a large
-- value. It returns nothing for what takes the whole script. Without a need it
-- only has to rule that out.
--
-- put(value, flags, cas) writes a value with new_cas and the expiry, and returns
-- any refusal. Without flags the old ones stay. With the old CAS, the birth does.
--
-- The reply is a status and no facts; or the new CAS alone; or the CAS, the flags,
-- the size, and the value or the counter.

if not opt.whole then
  local counts, joins = verb == 'incr' or verb == 'decr', verb == 'append' or verb == 'prepend'
  local need = (counts or joins or opt.room) and 'value' or verb == 'get' and 'size' or (verb ~= 'set' or opt.compare) and 'item'
  local found, cas, flags, size, value = peek(need)
  if found == nil or opt.vivify and not found then
    -- It takes the whole script.
  elseif not need or verb == 'add' and not found then
    return put(ARGV[1], ARGV[2]) or new_cas
  elseif verb == 'add' or not found then
    return {(joins or verb == 'add' or verb == 'replace') and 'not_stored' or 'not_found', ''}
  elseif opt.compare and opt.compare ~= cas then
    return {'exists', ''}
  elseif verb == 'delete' then
    call('UNLINK', key)
    return new_cas
  elseif need == 'item' then
    return put(ARGV[1], ARGV[2], cas) or new_cas
  elseif opt.room and size > tonumber(opt.room) then
    return {'no_room', '', size}
  elseif verb == 'get' then
    retime()
    return {cas, flags, size, opt.room and value or ''}
  elseif joins and value and not (opt.max and size + #ARGV[1] > tonumber(opt.max)) then
    return put(verb == 'append' and value .. ARGV[1] or ARGV[1] .. value, nil, cas) or {new_cas, flags, size + #ARGV[1], ''}
  elseif counts and value and size <= 1024 and #ARGV[1] <= 15 then
    -- Fifteen digits are exact in Lua's doubles.
    local digits = string.match(value, '^(%d+) *$')
    if digits and #digits <= 15 then
      local number = string.format('%d', verb == 'incr' and digits + ARGV[1] or math.max(digits - ARGV[1], 0))
      value = #number < size and not opt.drop and number .. string.rep(' ', size - #number) or number
      return put(value, nil, cas) or {new_cas, flags, #value, number}
    end
  end
end
