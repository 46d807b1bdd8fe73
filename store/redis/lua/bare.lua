-- Items as bare strings, for shared keys. store.Share has the same rules in Go.

-- Part 1: a counter's step, in its usual form.
local function digest(value)
  return string.format('%d', tonumber(string.sub(redis.sha1hex(value), 1, 12), 16) + 1)
end

if (verb == 'incr' or verb == 'decr') and ARGV[6] ~= 'whole' and #ARGV[1] <= 14 then
  local old = try('GETRANGE', key, '0', '14')
  if type(old) == 'string' and #old <= 14 and string.find(old, '^%d+$') then
    local new = string.format('%d', verb == 'incr' and old + ARGV[1] or math.max(old - ARGV[1], 0))
    local written = try('SET', key, new, 'KEEPTTL')
    return written.err and written or {digest(new), ARGV[#ARGV], #new, new}
  end
end

-- Part 2: the form, which only loads. A large value enters Lua only if it is needed.
opt.cut, opt.hide = nil, nil
opt.drop = verb == 'incr' or verb == 'decr' -- so that no counter is padded

local function flags_of(value)
  return #value <= 64 and string.find(value, '^%-?%d+$') and opt.integer_flags or opt.flags
end

forms = {function(action, need)
  if action == 'fetch' then
    return call('GET', key)
  end
  local text = try('GETRANGE', key, '0', '1023')
  if type(text) == 'table' then
    if not string.find(text.err, 'WRONGTYPE', 1, true) then
      return nil, text
    end
    local token = string.match(try('HMGET', key, 'm')[1] or '', '^p:(%d+)$')
    return nil, token and 'placeholder' or 'junk', token, 0
  elseif text == '' and call('EXISTS', key) == 0 then
    return nil, 'absent'
  end
  local item = new_item(flags_of(text), '1')
  item.size = #text < 1024 and #text or call('STRLEN', key)
  local compares = opt.compare and verb ~= 'place' and verb ~= 'fill'
  local digests = compares or opt.digest and verb == 'get'
  item.value = #text < 1024 and text or (digests or opt.room) and call('GET', key) or nil
  if digests then
    item.cas = digest(item.value)
  end
  return item
end}

-- Part 3: writing back, in place of save.lua. A string cannot be marked stale, so a
-- stale item is not carried over.
if item.stale or expires and expires ~= 0 and expires <= now then
  call('UNLINK', key)
else
  if item.rewritten then
    local written = try('SET', key, item.value, 'KEEPTTL')
    if written.err then
      if verb == 'set' and not (opt.compare or opt.keep_old) then
        try('UNLINK', key)
      end
      return written
    end
    item.flags, item.cas = flags_of(item.value), opt.digest and digest(item.value) or '1'
  end
  if expires == 0 then
    call('PERSIST', key)
  elseif expires and ((expires - now) % 1000 == 0 or type(try('PEXPIREAT', key, string.format('%d', expires))) == 'table') then
    call('EXPIRE', key, string.format('%d', math.ceil((expires - now) / 1000)))
  end
end

return {'ok', facts, item.size, item.flags, item.cas, now, prior, expires or prior, 0, 0, number or opt.room and item.value or ''}
