-- What a counter's step and an append begin with, where items are compact. Each
-- argument and each conversion costs Redis about as much as half a GET. So these calls
-- have only the amount or the value, and then the new CAS and the largest size as bytes.
--
-- They finish here if the item has no state and has its birth in its header, as after its
-- first such write. The reply is its header up to the flags, and then the counter or the
-- size. Anything else goes on to the whole script, having changed nothing.

if VERB == 'append' then
  local head = redis.pcall('GETRANGE', KEYS[1], '0', '27')
  local form = type(head) == 'string' and string.sub(head, 1, 4)
  local header = form == '\252R\2\16' and 24 or form == '\252R\2\24' and 28
  if header and #head >= header then
    local cas, max = struct.unpack('>c8I4', ARGV[2])
    local length = redis.call('STRLEN', KEYS[1])
    local size = length - header + #ARGV[1]
    if size <= max and type(redis.pcall('SETRANGE', KEYS[1], string.format('%d', length), ARGV[1])) == 'number' then
      -- The first half of a CAS is its second, which is also the last use.
      redis.call('SETRANGE', KEYS[1], '8', header == 24 and cas or cas .. string.sub(cas, 1, 4))
      return struct.pack('>c8I4', head, size)
    end
  end
else
  local head, born, digits = redis.pcall('GETRANGE', KEYS[1], '0', '39'), nil, nil
  if type(head) == 'string' and #head < 40 and #ARGV[1] <= 15 then -- Fifteen digits are exact in Lua's doubles.
    head, born, digits = string.match(head, '^(\252R\2\16....)........(........)(%d+)$')
  end
  local number = digits and string.format('%d', VERB == 'incr' and digits + ARGV[1] or math.max(digits - ARGV[1], 0))
  if number and #number >= #digits and
    redis.pcall('SET', KEYS[1], head .. string.sub(ARGV[2], 1, 8) .. born .. number, 'KEEPTTL').ok then
    return head .. number
  end
end

local ARGV = {ARGV[1], '0', '', string.format('%d%09d', struct.unpack('>I4I4', ARGV[2])), VERB,
  'max', string.format('%d', struct.unpack('>I4', ARGV[2], 9))}
