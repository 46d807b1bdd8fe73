-- Items as hashes, for the encodings raw and hex. hash.go has the fields.

local FIELD, OTHER = HEX and 'v' or 'd', HEX and 'd' or 'v'
local fields

local function peek(need)
  if need and HEX then
    return -- Only its value tells whether such a hash is an item.
  elseif need == 'value' then
    fields = try('HMGET', key, 'c', 'm', OTHER, 'b', 'f', 'd')
  else
    fields = need and try('HMGET', key, 'c', 'm', OTHER, 'b', 'f') or try('HMGET', key, 'c', 'm', OTHER, 'b')
  end
  local cas, value = fields[1], fields[6]
  if fields.err or fields[2] or fields[3] then
    return
  elseif verb ~= 'get' then
    read_clock(cas)
    if cas and not (#cas == #new_cas and cas < new_cas) then
      return
    end
  end
  if not need then
    return false
  end
  local size = value and #value or need == 'size' and try('HSTRLEN', key, 'd')
  local found = value or type(size) == 'number' and size > 0 or need ~= 'value' and call('HEXISTS', key, 'd') == 1
  if found and cas and type(size) ~= 'table' then
    return true, cas, fields[5], size, value
  elseif not (found or cas or fields[5]) then
    return false
  end
end

local function put(value, flags, cas)
  local reply
  if not cas then
    reply = try('HSET', key, FIELD, value, 'f', flags, 'c', new_cas)
  elseif fields[4] and not flags then
    reply = try('HSET', key, FIELD, value, 'c', new_cas)
  else
    reply = try('HSET', key, FIELD, value, 'f', flags or fields[5] or '0', 'c', new_cas, 'b', fields[4] or string.sub(cas, 1, 16))
  end
  if refusal(reply) then
    return reply
  elseif fields[4] and not cas then
    call('HDEL', key, 'b')
  end
  retime()
end

-- quick.lua runs here.

local hashes = {}
forms[#forms + 1] = hashes

function hashes.load(need)
  if need == 'value' then
    fields = try('HMGET', key, 'c', 'm', 'v', 'b', 'f', 'd')
  else
    fields = try('HMGET', key, 'c', 'm', need and 'v' or 'c', 'b', 'f') -- A flush has no use for v.
  end
  if fields.err then
    return nil, is_wrong_type(fields) and 'other' or fields
  end
  local state, born = fields[2], tonumber(fields[4] or '')
  local item = {flags = decimal(fields[5], MAX_U32) or '0', cas = decimal(fields[1], MAX_U64) or '1', born = born}
  if state then
    local marks, used, lock = string.match(state, '^1:(X?Z?H?):(%d*):(%d*)$')
    if not marks then
      local token = string.match(state, '^p:(%d+)$')
      return nil, token and 'placeholder' or tonumber(string.match(state, '^(%d+):') or '1') > 1 and 'newer' or 'junk', token, born or 0
    end
    item.stale, item.leased, item.fetched = string.find(marks, 'X'), string.find(marks, 'Z'), string.find(marks, 'H')
    item.used, item.lock = tonumber(used), tonumber(lock)
  end

  if not need then
    return item
  end
  item.value, item.hex = fields[3] or fields[6], fields[3]
  if item.hex then
    item.size = #item.value % 2 == 0 and not string.find(item.value, '%X') and #item.value / 2
  elseif need == 'value' then
    item.size = item.value and #item.value
  else
    item.size = try('HSTRLEN', key, 'd')
    if type(item.size) ~= 'number' then
      item.value = hashes.fetch()
      item.size = item.value and #item.value
    elseif item.size == 0 and call('HEXISTS', key, 'd') == 0 then
      item.size = nil
    end
  end
  if item.size then
    return item
  end
  return nil, (fields[1] or state or fields[3] or fields[5]) and 'junk' or 'absent'
end

function hashes.fetch()
  return call('HMGET', key, 'd')[1]
end

function hashes.save(item, was_mine)
  local old = was_mine and fields or {}
  local state = (item.stale or item.leased or item.fetched or item.used or item.lock) and
    '1:' .. (item.stale and 'X' or '') .. (item.leased and 'Z' or '') .. (item.fetched and 'H' or '') ..
    ':' .. (item.used and string.format('%d', item.used) or '') .. ':' .. (item.lock and string.format('%d', item.lock) or '') or false
  if was_mine and (not item.rewritten and (item.stamped or state ~= old[2]) or verb == 'delete') then
    call('HDEL', key, 'm')
    old[2] = false
  end
  if item.rewritten or not was_mine then
    local reply = try('HSET', key, FIELD, recode(item.value, item.hex, HEX), 'f', item.flags, 'c', item.cas)
    if refusal(reply) then
      return reply
    elseif old[3] or HEX then
      call('HDEL', key, OTHER)
    end
  elseif item.stamped then
    call('HSET', key, 'c', item.cas)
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

-- place leaves a placeholder under a free key.
function hashes.place(token)
  call('HSET', key, 'm', 'p:' .. token, 'b', micros)
end
