-- Items as strings, for the encoding compact. The package compact has the header.
--
-- Whatever enters Lua is copied and hashed, so a large value stays out unless it is
-- to be returned. From 1024 bytes a value gets the last use and the birth in its
-- header at once, so that no later write has to move it to add them.

-- Part 1: peek, for quick.lua.
  local last = need == 'value' and '1060' or need == 'size' and '255' or '36'
  local text, born = room and try('GET', key) or not room and try('GETRANGE', key, '0', last) or '', nil
  if text == '' then
    found = false
  elseif type(text) == 'string' and #text >= 16 then
    local start, high, low
    start, flags, high, low = struct.unpack('>c4I4I4I4', text)
    local header = start == '\252R\2\0' and 16 or start == '\252R\2\16' and 24 or start == '\252R\2\24' and 28
    if header and #text >= header and high >= 1e9 and low < 1e9 then
      found = true
      if need and verb ~= 'get' then
        born = header == 16 and high * 1e6 + (low - low % 1000) / 1000 or struct.unpack('>I8', text, header - 7)
      end
      cas = (compare or verb == 'get') and string.format('%d%09d', high, low)
      if need == 'value' or need == 'size' then
        local whole = room or #text <= 255 or need == 'value' and #text <= 1060
        size = (whole and #text or call('STRLEN', key)) - header
        value = whole and need == 'value' and string.sub(text, header + 1)
      end
    end
  end

-- Part 2: put, for quick.lua.
    local high, low, header = string.sub(new_cas, 1, -10), string.sub(new_cas, -9), nil
    if #new_value >= 1024 then
      header = struct.pack('>c4I4I4I4I4I8', '\252R\2\24', new_flags or flags, high, low, high, found and born or string.sub(new_cas, 1, -4))
    elseif found then
      header = struct.pack('>c4I4I4I4I8', '\252R\2\16', new_flags or flags, high, low, born)
    else
      header = struct.pack('>c4I4I4I4', '\252R\2\0', new_flags, high, low)
    end
    if not expiry then
      written = try('SET', key, header .. new_value, 'KEEPTTL')
    elseif expiry == '0' then
      written = try('SET', key, header .. new_value)
    else
      written = try('SET', key, header .. new_value, 'EX', expiry)
    end
    expiry = false

-- Part 3: the form. It can save an item that has a tail in place of its value: what
-- is to be appended to the value in Redis.
local old_header -- as loaded
local function compact(action, ...)
  local MARKER, STALE, LEASED, FETCHED, HAS_USED, HAS_BORN, HAS_LOCK, HAS_TOP = '\252R', 1, 2, 4, 8, 16, 32, 64
  if action == 'load' then
    local need = ...
    local last = need == 'value' and '1060' or need and '255' or '36'
    local text = opt.room and try('GET', key) or not opt.room and try('GETRANGE', key, '0', last) or ''
    if type(text) == 'table' then
      -- The Redis user of hashes may lack the commands of strings.
      return nil, (not GATEWAY_CAS or string.find(text.err, 'WRONGTYPE', 1, true)) and 'other' or text
    end
    local format = string.sub(text, 1, 2) == MARKER and string.byte(text, 3) or 0
    if format < 2 or format > 3 or #text < 16 then
      if format == 1 and #text > 19 and string.find(text, '^%d+$', 4) then
        return nil, 'placeholder', string.sub(text, 20), tonumber(string.sub(text, 4, 19))
      end
      return nil, text == '' and 'other' or format > 3 and 'newer' or 'junk'
    end
    local marks, flags, high, low, at = struct.unpack('>BI4I4I4', text, 4)
    local used, born, lock, top = marks % (2 * HAS_USED) >= HAS_USED, marks % (2 * HAS_BORN) >= HAS_BORN, marks % HAS_TOP >= HAS_LOCK, marks >= HAS_TOP
    local size = 16 + (used and 4 or 0) + (born and 8 or 0) + (lock and 8 or 0) + (top and 1 or 0)
    if marks >= (format == 2 and HAS_LOCK or 2 * HAS_TOP) or low >= 1e9 or #text < size then
      return nil, 'junk'
    end
    high = high + (top and string.byte(text, size) * 4294967296 or 0)
    local item = new_item(string.format('%d', flags), high > 0 and string.format('%d%09d', high, low) or string.format('%d', low))
    if marks % HAS_USED > 0 then
      item.stale, item.leased, item.fetched = marks % LEASED >= STALE, marks % FETCHED >= LEASED, marks % HAS_USED >= FETCHED
    end
    if used then item.used, at = struct.unpack('>I4', text, at) end
    if born then item.born, at = struct.unpack('>I8', text, at) end
    if lock then item.lock = struct.unpack('>I8', text, at) end
    old_header = string.sub(text, 1, size)
    if need and (opt.room or #text <= tonumber(last)) then
      item.size, item.value = #text - size, string.sub(text, size + 1)
    elseif need then
      item.size = call('STRLEN', key) - size
    end
    return item
  elseif action == 'fetch' then
    return call('GETRANGE', key, #old_header, '-1')
  end

  local item, was_mine = ...
  local marks = (item.stale and STALE or 0) + (item.leased and LEASED or 0) + (item.fetched and FETCHED or 0)
  local written, large = time_of(item.cas), item.size >= 1024 and (item.stamped or #old_header == 28)
  local high, rest = tonumber(string.sub(item.cas, 1, -10)) or 0, ''
  if item.used or large then marks, rest = marks + HAS_USED, struct.pack('>I4', item.used or math.floor(written / 1e6)) end
  if item.born ~= written or large then marks, rest = marks + HAS_BORN, rest .. struct.pack('>I8', item.born) end
  if item.lock then marks, rest = marks + HAS_LOCK, rest .. struct.pack('>I8', item.lock) end
  if high >= 4294967296 then marks, rest = marks + HAS_TOP, rest .. string.char(math.floor(high / 4294967296)) end
  local header = struct.pack('>c2BBI4I4I4', MARKER, marks < HAS_LOCK and 2 or 3, marks, item.flags, high % 4294967296, string.sub(item.cas, -9)) .. rest

  if not item.rewritten and header == old_header then
    return
  elseif not item.rewritten or verb == 'delete' then
    try('HDEL', key, 'm') -- It fails on a string, and still counts as a write.
  end
  if was_mine and (item.tail or not item.rewritten) and #header == #old_header then
    local reply = item.tail and try('SETRANGE', key, #header + item.size - #item.tail, item.tail)
    return type(reply) == 'table' and reply or call('SETRANGE', key, '0', header)
  end
  return try('SET', key, header .. (item.value and recode(item.value, item.hex, false) or compact('fetch') .. (item.tail or '')), 'KEEPTTL')
end
