-- Writing back. Two habits of Redis decide the order of the calls:
--
-- Out of memory, it refuses a script's write only if nothing was written before.
-- So a new value is the first write, and is stored whole or not at all, while
-- an invalidation, a lease or a lock starts with HDEL and always goes through.
--
-- While a slot migrates, a script may not touch a key that it has removed. So
-- nothing follows the removal of an item.

if item.lock and item.lock <= now then
  item.lock = nil
end
local born = stamped and item.born ~= time_of(item.cas) and item.born

-- A plain SET overwrites any string. What it must not overwrite is kept in a
-- hash: a locked item, and one whose CAS is ahead of the clock. Otherwise only
-- a new value changes an item's format.
local needs_hash = item.lock or stamped and less(new_cas, item.cas)
local to_string = not needs_hash and (rewritten and COMPACT or not rewritten and in_string)
local gone = expires and expires ~= 0 and expires <= now

if in_string and not to_string and not gone then
  -- A string becomes a hash only by being removed. To learn whether the script
  -- could go on after that, ask for a missing key of the same slot: the CRC of
  -- this prefix is 0.
  local probe = try('EXISTS', 'rc:absent-ec3e:' .. key)
  if type(probe) == 'table' and string.find(probe.err, 'non local key', 1, true) then
    if needs_hash then
      return probe -- which routing tries again, until the key has moved
    end
    to_string = true
  end
end

local carried -- the deadline of an item that is removed in order to be written
if gone then
  call('UNLINK', key)
elseif to_string then
  local used = item.used
  local marks = (item.stale and STALE or 0) + (item.leased and LEASED or 0) + (item.fetched and FETCHED or 0)
  born = item.born ~= time_of(item.cas) and item.born
  local header = MARKER ..
    struct.pack('>BBI4I4I4', 2, marks + (used and HAS_USED or 0) + (born and HAS_BORN or 0), tonumber(item.flags),
      tonumber(string.sub(item.cas, 1, -10)) or 0, tonumber(string.sub(item.cas, -9))) ..
    (used and struct.pack('>I4', used) or '') .. (born and struct.pack('>I8', born) or '')
  if rewritten or header ~= string.sub(text, 1, header_size) then
    if not rewritten or verb == 'delete' then
      try('HDEL', key, 'm') -- It fails on a string, and still counts as a write.
    end
    if not rewritten and #header == header_size then
      call('SETRANGE', key, '0', header)
    else
      local value = item.value and recode(item.value, item.field, 'd') or call('GETRANGE', key, header_size, '-1')
      call('SET', key, header .. value, 'KEEPTTL')
    end
  end
else
  local state = (item.stale or item.leased or item.fetched or item.used or item.lock) and
    '1:' .. (item.stale and 'X' or '') .. (item.leased and 'Z' or '') .. (item.fetched and 'H' or '') ..
    ':' .. (item.used and string.format('%d', item.used) or '') .. ':' .. (item.lock and string.format('%d', item.lock) or '') or false
  local whole = rewritten or in_string
  if not hash then
    if in_string then
      item.value, carried = item.value or call('GETRANGE', key, header_size, '-1'), stored_deadline()
    end
    call('UNLINK', key)
    hash = {}
  elseif not rewritten and (stamped or state ~= hash[4]) or verb == 'delete' then
    call('HDEL', key, 'm')
    hash[4] = false
  end
  if whole then
    call('HSET', key, FIELD, recode(item.value, item.field, FIELD), 'f', item.flags, 'c', item.cas)
    if hash[1] or FIELD == 'v' then
      call('HDEL', key, OTHER)
    end
  elseif stamped then
    call('HSET', key, 'c', item.cas)
  end
  if state and state ~= hash[4] then
    call('HSET', key, 'm', state)
  elseif hash[4] and not state then
    call('HDEL', key, 'm')
  end
  if born and born ~= tonumber(hash[5] or '') then
    call('HSET', key, 'b', string.format('%d', born))
  elseif stamped and hash[5] and not born then
    call('HDEL', key, 'b')
  end
end

local due = not gone and (expires or carried)
if due == 0 then
  call('PERSIST', key)
elseif due and ((due - now) % 1000 == 0 or type(try('PEXPIREAT', key, string.format('%d', due))) == 'table') then
  call('EXPIRE', key, string.format('%d', math.ceil((due - now) / 1000)))
end

return {
  'ok', facts, item.size, item.flags, item.cas, now, prior, expires or prior, idle,
  item.field, number or opt.room and item.value or '',
}
