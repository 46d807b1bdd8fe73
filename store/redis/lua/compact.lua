-- Items as strings, for the encoding compact. The package compact has the header.

local MARKER, STALE, LEASED, FETCHED, HAS_USED, HAS_BORN = '\252R', 1, 2, 4, 8, 16
-- Only format 3 has these.
local HAS_LOCK, HAS_TOP = 32, 64
-- A value from this size gets every optional part that a write can add to its
-- header. So no later one has to move the value.
local LARGE = 1024
local text, length

-- read fetches the beginning of the string, or all if the value is to be returned.
-- Whatever enters Lua is copied and hashed.
local function read(need)
  local last = need == 'value' and '1060' or need == 'size' and '255' or '36'
  text = opt.room and try('GET', key) or not opt.room and try('GETRANGE', key, '0', last) or ''
  if type(text) == 'string' then
    length = (need == 'value' or need == 'size') and not opt.room and #text > tonumber(last) and call('STRLEN', key) or #text
  end
end

local function header_of(marks, flags, cas, used, born, lock)
  local high, rest = tonumber(string.sub(cas, 1, -10)) or 0, ''
  if used then marks, rest = marks + HAS_USED, struct.pack('>I4', used) end
  if born then marks, rest = marks + HAS_BORN, rest .. struct.pack('>I8', born) end
  if lock then marks, rest = marks + HAS_LOCK, rest .. struct.pack('>I8', lock) end
  if high >= 4294967296 then marks, rest = marks + HAS_TOP, rest .. string.char(math.floor(high / 4294967296)) end
  return struct.pack('>c2BBI4I4I4', MARKER, marks < HAS_LOCK and 2 or 3, marks,
    tonumber(flags), high % 4294967296, tonumber(string.sub(cas, -9))) .. rest
end

local old_flags, old_born

local function peek(need)
  read(need)
  if text == '' then
    return false
  elseif type(text) ~= 'string' or #text < 16 then
    return
  end
  local marker, marks, flags, high, low = struct.unpack('>c3BI4I4I4', text)
  local size = marks == 0 and 16 or marks == HAS_BORN and 24 or marks == HAS_USED + HAS_BORN and 28
  if marker ~= '\252R\2' or not size or #text < size or high < 1e9 or low >= 1e9 then
    return
  elseif not need then
    return true
  end
  old_flags, old_born = flags, size == 16 and high * 1e6 + math.floor(low / 1000) or struct.unpack('>I8', text, size - 7)
  local cas = (opt.compare or verb == 'get') and string.format('%d%09d', high, low) or ''
  return true, cas, flags, length - size, need == 'value' and length == #text and string.sub(text, size + 1)
end

local function put(value, flags, cas)
  local now = #value >= LARGE and tonumber(string.sub(new_cas, 1, 16))
  value = header_of(0, flags or old_flags, new_cas, now and math.floor(now / 1e6), cas and old_born or now) .. value
  if not expiry then
    return refusal(try('SET', key, value, 'KEEPTTL'))
  elseif expiry == '0' then
    return refusal(try('SET', key, value))
  end
  return refusal(try('SET', key, value, 'EX', expiry))
end

-- quick.lua runs here.

local strings, header_size = {extends = true}, nil
forms[#forms + 1] = strings

function strings.load(need)
  read(need)
  if type(text) == 'table' then
    -- The Redis user of hashes may lack the commands of strings.
    return nil, (forms[1] ~= strings or is_wrong_type(text)) and 'other' or text
  end
  local format = string.sub(text, 1, 2) == MARKER and string.byte(text, 3) or 0
  if format < 2 or format > 3 or #text < 16 then
    return nil, text == '' and 'other' or format > 3 and 'newer' or 'junk'
  end
  local marks, flags, high, low = struct.unpack('>BI4I4I4', text, 4)
  local item = {flags = string.format('%d', flags)}
  if marks >= (format == 2 and HAS_LOCK or 2 * HAS_TOP) or low >= 1e9 then
    return nil, 'junk'
  end
  header_size = 16
  if marks > 0 then
    local function has(mark) return marks % (2 * mark) >= mark end
    if #text < 16 + (has(HAS_USED) and 4 or 0) + (has(HAS_BORN) and 8 or 0) + (has(HAS_LOCK) and 8 or 0) + (has(HAS_TOP) and 1 or 0) then
      return nil, 'junk'
    end
    local at = 17
    item.stale, item.leased, item.fetched = has(STALE), has(LEASED), has(FETCHED)
    if has(HAS_USED) then item.used, at = struct.unpack('>I4', text, at) end
    if has(HAS_BORN) then item.born, at = struct.unpack('>I8', text, at) end
    if has(HAS_LOCK) then item.lock, at = struct.unpack('>I8', text, at) end
    if has(HAS_TOP) then high, at = high + string.byte(text, at) * 4294967296, at + 1 end
    header_size = at - 1
  end
  item.cas = high > 0 and string.format('%d%09d', high, low) or string.format('%d', low)
  item.size, item.value = length - header_size, need and length == #text and string.sub(text, header_size + 1)
  return item
end

-- fits reports whether format 2 can hold an item.
function strings.fits(item)
  return not item.lock and less(item.cas, '4294967296000000000')
end

function strings.fetch()
  return call('GETRANGE', key, header_size, '-1')
end

-- An item with a tail has got that appended to the value in Redis.
function strings.save(item, was_mine)
  local marks = (item.stale and STALE or 0) + (item.leased and LEASED or 0) + (item.fetched and FETCHED or 0)
  local written, large = time_of(item.cas), item.size >= LARGE and (item.stamped or header_size == 28)
  local header = header_of(marks, item.flags, item.cas,
    item.used or large and math.floor(written / 1e6), (large or item.born ~= written) and item.born, item.lock)
  if was_mine and not item.rewritten and header == string.sub(text, 1, header_size) then
    return
  elseif was_mine and not item.rewritten or verb == 'delete' then
    try('HDEL', key, 'm') -- It fails on a string, and still counts as a write.
  end
  if was_mine and #header == header_size and (item.tail or not item.rewritten) then
    return item.tail and refusal(try('SETRANGE', key, length, item.tail)) or refusal(try('SETRANGE', key, '0', header))
  end
  local value = item.value and recode(item.value, item.hex, false) or strings.fetch() .. (item.tail or '')
  return refusal(try('SET', key, header .. value, 'KEEPTTL'))
end
