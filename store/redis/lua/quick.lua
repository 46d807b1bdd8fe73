-- The common operations on an item without state, in the form that is being
-- written. They are most of what Redis spends on scripts, so they run before any
-- function is defined. Anything else goes on to the rest, having changed nothing.
--
-- The reply is a status and no facts; or the new CAS alone; or the CAS, the flags,
-- the size, and the value or the counter.

if ARGV[6] ~= 'whole' then
  local compare, room, max, keep_old, vivify, unpadded
  for i = 6, #ARGV, 2 do
    local name = ARGV[i]
    if name == 'compare' then compare = ARGV[i + 1]
    elseif name == 'room' then room = tonumber(ARGV[i + 1])
    elseif name == 'max' then max = tonumber(ARGV[i + 1])
    elseif name == 'keep_old' then keep_old = true
    elseif name == 'vivify' then vivify = true
    elseif name == 'drop' then unpadded = true
    end
  end
  local counts, joins = verb == 'incr' or verb == 'decr', verb == 'append' or verb == 'prepend'
  local need = (counts or joins or room) and 'value' or verb == 'get' and 'size' or (verb ~= 'set' or compare) and 'item'

  -- The encoding's first part sets these as far as need asks, and may leave out a
  -- large value. It leaves found nil for what takes the whole script.
  local found, cas, flags, size, value
  -- <peek>

  local new_value, new_flags, number
  if found == nil or vivify and not found then
    -- It takes the whole script.
  elseif not need or verb == 'add' and not found then
    found, new_value, new_flags = false, ARGV[1], ARGV[2]
  elseif verb == 'add' or not found then
    return {(joins or verb == 'add' or verb == 'replace') and 'not_stored' or 'not_found', ''}
  elseif compare and compare ~= cas then
    return {'exists', ''}
  elseif verb == 'delete' then
    call('UNLINK', key)
    return new_cas
  elseif need == 'item' then
    new_value, new_flags = ARGV[1], ARGV[2]
  elseif room and size > room then
    return {'no_room', '', size}
  elseif joins and value and not (max and size + #ARGV[1] > max) then
    new_value = verb == 'append' and value .. ARGV[1] or ARGV[1] .. value
  elseif counts and value and size <= 1024 and #ARGV[1] <= 15 then
    -- Fifteen digits are exact in Lua's doubles.
    local digits = string.match(value, '^(%d+) *$')
    if digits and #digits <= 15 then
      number = string.format('%d', verb == 'incr' and digits + ARGV[1] or math.max(digits - ARGV[1], 0))
      new_value = #number < size and not unpadded and number .. string.rep(' ', size - #number) or number
    end
  end

  if new_value then
    -- The second part writes new_value and new_cas, and any new_flags. If found
    -- holds, it keeps the birth. It clears expiry if it has applied that too.
    local written
    -- <put>
    if type(written) == 'table' and written.err then
      if not (need or keep_old) then
        try('UNLINK', key) -- See save.lua.
      end
      return written
    end
  end
  if new_value or found and verb == 'get' then
    if expiry == '0' then
      call('PERSIST', key)
    elseif expiry then
      call('EXPIRE', key, expiry)
    end
    return new_flags and new_cas or new_value and {new_cas, flags, #new_value, number or ''} or {cas, flags, size, value or ''}
  end
end
