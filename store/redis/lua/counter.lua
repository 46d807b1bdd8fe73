-- The plain incr and decr on a string that has been counted before, and so has
-- its birth in the header and no other mark. The reply is that of quick.lua.
-- Anything else goes on to the rest of the script, having changed nothing.

if (ARGV[5] == 'incr' or ARGV[5] == 'decr') and not ARGV[6] and ARGV[3] == '' and #ARGV[1] <= 15 then
  local text = redis.pcall('GET', KEYS[1])
  local digits = type(text) == 'string' and #text <= 64 and string.sub(text, 1, 4) == '\252R\2\16' and string.match(text, '^(%d+) *$', 25)
  if digits and #digits <= 15 then
    local flags, _, low = struct.unpack('>I4I4I4', text, 5)
    if low < 1e9 then
      local number, cas = string.format('%d', ARGV[5] == 'incr' and digits + ARGV[1] or math.max(digits - ARGV[1], 0)), ARGV[4]
      local value = number .. string.rep(' ', #text - 24 - #number)
      local stamp = struct.pack('>I4I4', tonumber(string.sub(cas, 1, -10)) or 0, tonumber(string.sub(cas, -9)))
      redis.call('SET', KEYS[1], string.sub(text, 1, 8) .. stamp .. string.sub(text, 17, 24) .. value, 'KEEPTTL')
      return {cas, string.format('%d', flags), #value, number}
    end
  end
end
