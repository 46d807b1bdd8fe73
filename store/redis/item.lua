-- Any operation on one item: load it, let a verb change the table `item`, and
-- write the changes back. The in-process store's run.go has the same shape.
--
-- ARGV is the value, the flags, the expiry (empty to leave it), the verb, and
-- then options as pairs of name and value. script.go builds it and reads the
-- reply. Times are Unix milliseconds, and a deadline of 0 is never.

local verb, opt = ARGV[4] or 'set', {}
for i = 5, #ARGV, 2 do
  opt[ARGV[i]] = ARGV[i + 1]
end

local seconds = tonumber(time[1])
local now = seconds * 1000 + math.floor(time[2] / 1000)

local function deadline(expiry)
  expiry = tonumber(expiry)
  if expiry == 0 then
    return 0
  end
  return expiry > 2592000 and expiry * 1000 or now + math.max(expiry, 0) * 1000
end

-- Loading. A raw value enters Lua only if it is needed, since that copies it.

local stored
if opt.room or verb == 'append' or verb == 'prepend' or verb == 'incr' or verb == 'decr' then
  stored = redis.pcall('HMGET', key, 'v', 'f', 'c', 'm', 'd')
else
  stored = redis.pcall('HMGET', key, 'v', 'f', 'c', 'm')
end
if stored.err and not string.find(stored.err, 'WRONGTYPE', 1, true) then
  return stored
end

local item = {flags = decimal(stored[2], MAX_U32) or '0', cas = decimal(stored[3], MAX_U64) or '1'}
local marks, used, lock = '', '', ''
if stored[4] then
  local format = string.match(stored[4], '^(%d+):')
  if format and tonumber(format) > 1 then
    return {'newer', ''}
  end
  marks, used, lock = string.match(stored[4], '^1:(X?Z?H?):(%d*):(%d*)$')
end
if stored.err or not marks then
  marks, used, lock = '', '', ''
elseif stored[1] then
  if #stored[1] % 2 == 0 and not string.find(stored[1], '%X') then
    item.value, item.field, item.size = stored[1], 'v', #stored[1] / 2
  end
elseif stored[5] then
  item.value, item.field, item.size = stored[5], 'd', #stored[5]
elseif stored[5] == nil then
  local size = call('HSTRLEN', key, 'd')
  if size > 0 or call('HEXISTS', key, 'd') == 1 then
    item.field, item.size = 'd', size
  end
end

local found = item.size ~= nil
local facts = '' -- the letters of stateLetters, and ! for something that is no item
if found then
  item.stale, item.leased, item.fetched = string.find(marks, 'X'), string.find(marks, 'Z'), string.find(marks, 'H')
  item.used, item.lock = tonumber(used), tonumber(lock)
elseif stored.err or stored[1] or stored[2] or stored[3] or stored[4] then
  facts = '!'
end

local prior = 0 -- the deadline before this operation, if an option needs it
if found and (opt.ttl or opt.recache) then
  local left = call('PTTL', key)
  prior = left >= 0 and now + left or 0
end

local locked = item.lock and item.lock > now
local matches = opt.compare == item.cas
local locked_out = locked and not matches
-- To appends and counters, 0 means any CAS.
local mismatches = opt.compare and opt.compare ~= '0' and not matches
local too_big = found and opt.room and item.size > tonumber(opt.room)

-- The verbs. Each returns a status other than ok before it changes anything.

local rewritten, stamped, expires, number
local idle = 0

-- stamp marks the item as written: it gets a new CAS, and loses its lock.
local function stamp()
  if opt.cas then
    item.cas = opt.cas
  elseif less(item.cas, clock) or not less(item.cas, MAX_I64) then
    item.cas = clock
  else
    item.cas = add(item.cas, 1, '1')
  end
  -- A CAS from the clock tells the time of the write by itself.
  stamped, item.lock, item.used = true, nil, item.cas ~= clock and seconds or nil
end

local function rewrite(value)
  rewritten, item.value, item.field, item.size = true, value, FIELD, length(value, FIELD)
  stamp()
end

-- replace makes a new item, without the old one's state.
local function replace(value, flags, expiry)
  item.flags, item.stale, item.leased, item.fetched = flags, nil, nil, nil
  expires = expiry and deadline(expiry)
  rewrite(value)
end

local function vivify(value, flags)
  replace(value, flags, opt.vivify)
  facts = facts .. 'N'
end

local function touch()
  if ARGV[3] ~= '' then
    expires = deadline(ARGV[3])
  end
end

local function wins_lease()
  if item.leased then
    return false
  elseif item.stale and opt.leases then
    return true
  end
  local judged = not opt.recache_first and expires or prior
  local limit = opt.recache and deadline(opt.recache) or 0
  return judged ~= 0 and math.ceil(math.max(judged - now, 0) / 1000) < math.ceil((limit - now) / 1000)
end

local function get()
  local won = not found
  if not found then
    if not opt.vivify then return 'not_found' end
    vivify('', '0')
  elseif locked and ARGV[3] ~= '' then
    return 'locked'
  elseif too_big then
    return 'no_room'
  else
    touch()
    won = wins_lease()
  end

  facts = facts .. (won and 'W' or '') .. (item.stale and 'X' or '') .. (item.leased and 'Z' or '') .. (locked and 'L' or '')
  item.leased = item.leased or won
  if opt.access then
    facts = facts .. (item.fetched and 'H' or '')
    local last = item.used or #item.cas == #clock and tonumber(string.sub(item.cas, 1, -7)) or seconds
    idle = math.max(seconds - last, 0)
  end
  if opt.count then
    item.fetched, item.used = true, seconds
  end
end

local function join()
  if not found then
    if not opt.vivify then return 'not_stored' end
    return vivify(ARGV[1], ARGV[2])
  elseif mismatches then
    return 'exists'
  elseif opt.max and item.size + length(ARGV[1], FIELD) > tonumber(opt.max) then
    return 'too_large'
  end
  local old = recode(item.value, item.field, FIELD)
  replace(verb == 'append' and old .. ARGV[1] or ARGV[1] .. old, item.flags)
end

local function set()
  if verb == 'add' and found then
    return 'not_stored'
  elseif locked_out then
    return 'locked'
  elseif verb == 'append' or verb == 'prepend' then
    return join()
  elseif verb == 'add' or not opt.compare then
    if verb == 'replace' and not found then return 'not_stored' end
  elseif not found then
    return 'not_found'
  elseif opt.compare == '0' then
    return 'exists'
  elseif opt.invalidate and less(opt.compare, item.cas) then
    local leased = item.leased
    replace(ARGV[1], ARGV[2])
    item.stale, item.leased = true, leased
    return
  elseif not matches then
    return 'exists'
  end
  replace(ARGV[1], ARGV[2], ARGV[3])
end

local function delete()
  if not found then
    return 'not_found'
  elseif locked_out then
    return 'locked'
  elseif opt.compare and not matches then
    return 'exists'
  elseif opt.drop then
    replace('', ARGV[2], '0')
  elseif opt.invalidate then
    stamp()
  else
    return replace('', '0', '-1')
  end
  touch()
  if opt.invalidate then
    item.stale, item.leased = true, nil
  end
end

local function count()
  if not found then
    if not opt.vivify then return 'not_found' end
    number = opt.initial
    return vivify(recode(number, 'd', FIELD), '0')
  elseif locked_out then
    return 'locked'
  elseif item.size == 0 or item.size > 512 * 1024 then
    return 'non_numeric'
  elseif mismatches then
    return 'exists'
  end
  number = counter(recode(item.value, item.field, 'd'))
  if not number then
    return 'non_numeric'
  elseif verb == 'incr' then
    number = add(number, 1, opt.delta)
  else
    number = less(number, opt.delta) and '0' or add(number, -1, opt.delta)
  end
  if #number > item.size then
    replace(recode(number, 'd', FIELD), item.flags)
  else
    -- memcached writes a number that fits over the old one. The item keeps its
    -- length and its state.
    rewrite(recode(number .. string.rep(' ', item.size - #number), 'd', FIELD))
  end
  touch()
end

local status
if verb == 'get' then
  status = get()
elseif verb == 'delete' then
  status = delete()
elseif verb == 'incr' or verb == 'decr' then
  status = count()
elseif verb == 'lock' then
  status = not found and 'not_found' or locked and 'locked' or too_big and 'no_room'
  if not status then
    stamp()
    item.lock = now + opt.hold
  end
elseif verb == 'unlock' then
  status = not found and 'not_found' or not locked and 'not_locked' or locked_out and 'locked'
  item.lock = nil
else
  status = set()
end
if status then
  return {status, facts, item.size}
end

-- Writing back. Two habits of Redis decide the order of the calls:
--
-- Out of memory, it refuses a script's HSET only if nothing was written before.
-- So a new value is the first write, and is stored whole or not at all, while
-- an invalidation, a lease or a lock starts with HDEL and always goes through.
--
-- While a slot migrates, a script may not touch a key that it has removed. So
-- nothing follows the removal of an item.

local state = false
if item.lock and item.lock <= now then
  item.lock = nil
end
if item.stale or item.leased or item.fetched or item.used or item.lock then
  state = '1:' .. (item.stale and 'X' or '') .. (item.leased and 'Z' or '') .. (item.fetched and 'H' or '') ..
    ':' .. (item.used and string.format('%d', item.used) or '') .. ':' .. (item.lock and string.format('%d', item.lock) or '')
end

if expires and expires ~= 0 and expires <= now then
  call('UNLINK', key)
else
  if stored.err then
    call('UNLINK', key)
  elseif not rewritten and (stamped or state ~= stored[4]) or verb == 'delete' then
    call('HDEL', key, 'm')
    stored[4] = false
  end
  if rewritten then
    call('HSET', key, FIELD, item.value, 'f', item.flags, 'c', item.cas)
    if stored[1] or FIELD == 'v' then
      call('HDEL', key, OTHER)
    end
  elseif stamped then
    call('HSET', key, 'c', item.cas)
  end
  if state and state ~= stored[4] then
    call('HSET', key, 'm', state)
  elseif stored[4] and not state then
    call('HDEL', key, 'm')
  end
  if expires == 0 then
    call('PERSIST', key)
  elseif expires then
    call('PEXPIREAT', key, string.format('%d', expires))
  end
end

return {
  'ok', facts, item.size, item.flags, item.cas, now, prior, expires or prior, idle,
  item.field, number or opt.room and item.value or '',
}
