-- What both a flush and an operation must know of the stored formats. format.go
-- and the package compact know the same.

local MARKER, STALE, LEASED, FETCHED, HAS_USED, HAS_BORN = '\252R', 1, 2, 4, 8, 16

-- time_of is the time of a write in microseconds, or 0 if its CAS does not tell.
local function time_of(cas)
  return (#cas == 16 or #cas == 19) and tonumber(string.sub(cas, 1, 16)) or 0
end

-- read_header returns the item that a string begins with, without its value, and
-- the header's length. Otherwise it returns nil, and whether the format is newer.
local function read_header(text)
  local version = string.sub(text, 1, 2) == MARKER and string.byte(text, 3) or 0
  if version ~= 2 or #text < 16 then
    return nil, version > 2
  end
  local marks, flags, high, low = struct.unpack('>BI4I4I4', text, 4)
  local has_used, has_born = marks % (2 * HAS_USED) >= HAS_USED, marks >= HAS_BORN
  local size = 16 + (has_used and 4 or 0) + (has_born and 8 or 0)
  if marks >= 2 * HAS_BORN or low >= 1e9 or #text < size then
    return nil, false
  end
  return {
    flags = string.format('%d', flags),
    cas = high > 0 and string.format('%d%09d', high, low) or string.format('%d', low),
    stale = marks % (2 * STALE) >= STALE,
    leased = marks % (2 * LEASED) >= LEASED,
    fetched = marks % (2 * FETCHED) >= FETCHED,
    used = has_used and struct.unpack('>I4', text, 17) or nil,
    born = has_born and struct.unpack('>I8', text, size - 7) or nil,
  }, size
end

-- is_flushed reports whether a cut takes an item. One that was born more than a
-- second from now was stamped by a wrong clock, and may be of any age.
local function is_flushed(born, cut, now)
  return born <= cut or born > now + 1e6
end
