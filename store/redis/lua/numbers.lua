-- Numbers, times and hex. Lua's numbers are doubles, so a 64-bit number is kept
-- as decimal text without leading zeros, and worked on in two parts of ten digits.

local MAX_U32, MAX_I64, MAX_U64 = '4294967295', '9223372036854775807', '18446744073709551615'

local function less(a, b)
  return #a < #b or #a == #b and a < b
end

-- decimal is text as a number of at most max, or nil if it is none.
local function decimal(text, max)
  local digits = text and string.find(text, '^%d+$') and (string.match(text, '[1-9]%d*') or '0')
  return digits and not less(max, digits) and digits or nil
end

-- add is a + sign * b, modulo 2^64.
local function add(a, sign, b)
  local high = (tonumber(string.sub(a, 1, -11)) or 0) + sign * (tonumber(string.sub(b, 1, -11)) or 0)
  local low = tonumber(string.sub(a, -10)) + sign * tonumber(string.sub(b, -10))
  high, low = high + math.floor(low / 1e10), low % 1e10
  if high < 0 or high > 1844674407 or high == 1844674407 and low >= 3709551616 then
    high, low = high - sign * 1844674407, low - sign * 3709551616
    high, low = high + math.floor(low / 1e10), low % 1e10
  end
  return high > 0 and string.format('%d%010d', high, low) or string.format('%d', low)
end

-- counter reads a number as memcached does with C's strtoull: after any space
-- and a sign, up to a space, a zero byte or the end. A minus sign negates
-- modulo 2^64, and is refused if the outcome looks negative.
local function counter(value)
  local sign, digits, after = string.match(value, '^%s*([+-]?)(%d*)(.?)')
  local n = (after == '\0' or string.find(after, '^%s?$')) and decimal(digits, MAX_U64)
  if n and sign == '-' then
    return decimal(add('0', -1, n), MAX_I64)
  end
  return n
end

-- time_of is the time of a write in microseconds, or 0 if its CAS does not tell.
local function time_of(cas)
  return (#cas == 16 or #cas == 19) and tonumber(string.sub(cas, 1, 16)) or 0
end

-- is_flushed reports whether a cut takes an item. One that was born more than a
-- second from now was stamped by a wrong clock, and may be of any age.
local function is_flushed(born, cut, now)
  return born <= cut or born > now + 1e6
end

-- recode turns a value into hex or out of it, if the two switches differ.
local function recode(value, from_hex, to_hex)
  if not from_hex == not to_hex then
    return value
  end
  -- gsub looks a table up many times faster than it calls a function.
  local seen = setmetatable({}, {__index = function(t, s)
    t[s] = to_hex and string.format('%02x', string.byte(s)) or string.char(tonumber(s, 16))
    return t[s]
  end})
  return (string.gsub(value, to_hex and '.' or '..', seen))
end
