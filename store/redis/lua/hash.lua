-- Items as hashes, for the encodings raw and hex. hash.go has the fields.

-- Part 1: peek, for quick.lua. Only its value tells whether a hash in hex is an item.
  local old = not (need and HEX) and (
    need == 'value' and try('HMGET', key, 'c', 'm', 'v', 'b', 'f', 'd') or
    need == 'size' and try('HMGET', key, 'c', 'm', 'v', 'b', 'f') or
    try('HMGET', key, 'c', 'm', HEX and 'd' or 'v', 'b'))
  if old and not (old.err or old[2] or old[3]) then
    cas, flags, value = old[1], old[5], old[6]
    if cas and #cas == 19 then
      new_cas = micros .. '000'
    end
    size = value and #value or need == 'size' and try('HSTRLEN', key, 'd')
    if type(size) == 'table' or cas and verb ~= 'get' and not (#cas == #new_cas and cas < new_cas) then
      -- The whole script counts on from a CAS that is not behind the clock.
    elseif not need then
      found = false
    elseif value or size and size > 0 or need ~= 'value' and call('HEXISTS', key, 'd') == 1 then
      found = cas and true or nil
    elseif not (cas or flags) then
      found = false
    end
  end

-- Part 2: put, for quick.lua.
    if not found then
      written = try('HSET', key, HEX and 'v' or 'd', new_value, 'f', new_flags, 'c', new_cas)
      if old[4] and type(written) ~= 'table' then
        call('HDEL', key, 'b')
      end
    elseif old[4] and not new_flags then
      written = try('HSET', key, 'd', new_value, 'c', new_cas)
    else
      written = try('HSET', key, 'd', new_value, 'f', new_flags or flags or '0', 'c', new_cas, 'b', old[4] or string.sub(cas, 1, 16))
    end

-- Part 3: the form. hash('place', token, birth) leaves a placeholder under a free key.
local fields -- as loaded
local function hash(action, ...)
  if action == 'load' then
    local need = ...
    fields = need == 'value' and try('HMGET', key, 'c', 'm', 'v', 'b', 'f', 'x', 'd') or
      try('HMGET', key, 'c', 'm', need and 'v' or 'c', 'b', 'f', need and 'x' or 'c') -- A flush has no use for v and x.
    if fields.err then
      return nil, string.find(fields.err, 'WRONGTYPE', 1, true) and 'other' or fields
    end
    local item, state = new_item(decimal(fields[5], MAX_U32) or '0', decimal(fields[1], MAX_U64) or '1'), fields[2]
    item.born = fields[4] and tonumber(fields[4])
    if state then
      local marks, used, lock = string.match(state, '^1:(X?Z?H?):(%d*):(%d*)$')
      if not marks then
        local token, format = string.match(state, '^p:(%d+)$'), tonumber(string.match(state, '^(%d+):') or '1')
        return nil, token and 'placeholder' or format > 1 and 'newer' or 'junk', token, item.born or 0
      end
      item.stale, item.leased, item.fetched = string.find(marks, 'X'), string.find(marks, 'Z'), string.find(marks, 'H')
      item.used, item.lock = tonumber(used), tonumber(lock)
    end
    if not need then
      return item
    end

    item.value, item.hex = fields[3] or fields[7], fields[3]
    if fields[6] then
      item.attributes = fields[6]
    end
    if item.hex then
      item.size = #item.value % 2 == 0 and not string.find(item.value, '%X') and #item.value / 2
    elseif need == 'value' then
      item.size = item.value and #item.value
    else
      item.size = try('HSTRLEN', key, 'd')
      if type(item.size) ~= 'number' then
        item.value = hash('fetch')
        item.size = item.value and #item.value
      elseif item.size == 0 and call('HEXISTS', key, 'd') == 0 then
        item.size = nil
      end
    end
    if item.size then
      return item
    end
    return nil, (fields[1] or state or fields[3] or fields[5]) and 'junk' or 'absent'
  elseif action == 'fetch' then
    return call('HMGET', key, 'd')[1]
  elseif action == 'place' then
    local token, born = ...
    return call('HSET', key, 'm', 'p:' .. token, 'b', born)
  end

  local item, was_mine = ...
  local old = was_mine and fields or {}
  local state = (item.stale or item.leased or item.fetched or item.used or item.lock) and
    '1:' .. (item.stale and 'X' or '') .. (item.leased and 'Z' or '') .. (item.fetched and 'H' or '') ..
    ':' .. (item.used and string.format('%d', item.used) or '') .. ':' .. (item.lock and string.format('%d', item.lock) or '') or false
  if was_mine and (not item.rewritten and (item.stamped or state ~= old[2]) or verb == 'delete') then
    call('HDEL', key, 'm')
    old[2] = false
  end
  if item.rewritten or not was_mine then
    local written = try('HSET', key, HEX and 'v' or 'd', recode(item.value, item.hex, HEX), 'f', item.flags, 'c', item.cas)
    if type(written) == 'table' then
      return written
    elseif old[3] or HEX then
      call('HDEL', key, HEX and 'd' or 'v')
    end
  elseif item.stamped then
    call('HSET', key, 'c', item.cas)
  end
  if item.attributes and item.attributes ~= old[6] then
    call('HSET', key, 'x', item.attributes)
  elseif old[6] and not item.attributes then
    call('HDEL', key, 'x')
  end
  if state and state ~= old[2] then
    call('HSET', key, 'm', state)
  elseif old[2] and not state then
    call('HDEL', key, 'm')
  end
  local born = item.born ~= time_of(item.cas) and item.born
  if born and born ~= tonumber(old[4] or '') then
    call('HSET', key, 'b', string.format('%d', born))
  elseif item.stamped and old[4] and not born then
    call('HDEL', key, 'b')
  end
end
