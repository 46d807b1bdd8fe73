-- The verbs, for every form. Each returns a status other than ok before it
-- changes anything. The in-process store's run.go has the same shape.

local function deadline(given)
  given = tonumber(given)
  if given == 0 then
    return 0
  end
  return given > 2592000 and given * 1000 or now + math.max(given, 0) * 1000
end

local locked = item.lock and item.lock > now
local matches = opt.compare == item.cas
local locked_out = locked and not matches
-- To appends and counters, 0 means any CAS.
local mismatches = opt.compare and opt.compare ~= '0' and not matches
-- What a read with the option attributes puts before the value: see store.JoinAttributes.
local preamble = opt.attributes and verb == 'get' and struct.pack('>I4', #(item.attributes or '')) .. (item.attributes or '')
local reply_size = found and item.size + (preamble and #preamble or 0)
local too_big = found and opt.room and reply_size > tonumber(opt.room)

local expires, number
local idle = 0

-- stamp marks the item as written: it gets a new CAS, and loses its lock. A
-- gateway's CAS is not counted on from the old one, since that could give another
-- gateway's. Redis's is, since its clock stands still in a transaction.
local function stamp()
  if opt.cas then
    item.cas = opt.cas
  elseif GATEWAY_CAS or less(item.cas, new_cas) or not less(item.cas, MAX_I64) then
    item.cas = new_cas
  else
    item.cas = add(item.cas, 1, '1')
  end
  -- A CAS from the clock tells the time of the write by itself.
  item.stamped, item.lock, item.used = true, nil, item.cas ~= new_cas and seconds or nil
end

local function rewrite(value)
  item.rewritten, item.value, item.hex, item.size = true, value, HEX, HEX and #value / 2 or #value
  stamp()
end

-- replace gives the item a new value, without the old one's state.
local function replace(value, flags, lifetime)
  item.flags, item.stale, item.leased, item.fetched = flags, nil, nil, nil
  expires = lifetime and deadline(lifetime)
  rewrite(value)
end

-- create is replace for a value that owes nothing to the old item, so that a
-- flush which began earlier spares it.
local function create(value, flags, lifetime)
  replace(value, flags, lifetime)
  item.born = math.max(time_of(new_cas), (opt.cut or 0) + 1, (opt.hide or 0) + 1)
end

local function vivify(value, flags)
  create(value, flags, opt.vivify)
  facts = facts .. 'N'
end

local function touch()
  if expiry then
    expires = deadline(expiry)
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
  elseif locked and expiry then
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
    local last = item.used or math.floor(time_of(item.cas) / 1e6)
    idle = last > 0 and math.max(seconds - last, 0) or 0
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
  elseif opt.max and item.size + (HEX and #ARGV[1] / 2 or #ARGV[1]) > tonumber(opt.max) then
    return 'too_large'
  elseif verb == 'append' and not item.value and form == compact and forms[1] == compact then
    -- A large value stays in Redis, and only what is added is written.
    local size = item.size + #ARGV[1]
    replace('', item.flags)
    item.value, item.tail, item.size = nil, ARGV[1], size
    return
  end
  local old = recode(item.value or form('fetch'), item.hex, HEX)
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
  -- A write that depends on the old item must not outlive a flush that takes that.
  local write = found and (opt.compare or verb == 'replace') and replace or create
  local value = ARGV[1]
  if opt.attributes then
    local width = HEX and 2 or 1
    local size = struct.unpack('>I4', recode(string.sub(value, 1, 4 * width), HEX, false))
    item.attributes = size > 0 and recode(string.sub(value, 4 * width + 1, (4 + size) * width), HEX, false) or nil
    value = string.sub(value, (4 + size) * width + 1)
  end
  write(value, ARGV[2], not (found and opt.keep_ttl) and expiry)
end

local function delete()
  if not found then
    return 'not_found'
  elseif locked_out then
    return 'locked'
  elseif opt.compare and not matches or opt.born_by and not is_flushed(item.born, tonumber(opt.born_by), tonumber(micros)) then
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
    return vivify(recode(number, false, HEX), '0')
  elseif locked_out then
    return 'locked'
  elseif item.size == 0 or item.size > 512 * 1024 then
    return 'non_numeric'
  elseif mismatches then
    return 'exists'
  end
  number = counter(recode(item.value or form('fetch'), item.hex, false))
  if not number then
    return 'non_numeric'
  elseif verb == 'incr' then
    number = add(number, 1, ARGV[1])
  else
    number = less(number, ARGV[1]) and '0' or add(number, -1, ARGV[1])
  end
  if #number > item.size then
    replace(recode(number, false, HEX), item.flags)
  else
    -- memcached writes a number that fits over the old one. The item keeps its
    -- length and its state.
    rewrite(recode(number .. string.rep(' ', opt.drop and 0 or item.size - #number), false, HEX))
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
elseif verb == 'place' and not found then
  if token then
    return token
  elseif instead ~= 'absent' then
    call('UNLINK', key)
  end
  hash('place', opt.compare, micros)
  call('EXPIRE', key, expiry)
  return opt.compare
elseif verb == 'place' or verb == 'fill' then
  status = found and 'exists' or token ~= opt.compare and 'not_found'
  if not status then
    replace(ARGV[1], ARGV[2], expiry)
    -- The value is as old as the placeholder, since it was read after that.
    item.stale, item.leased, item.born = opt.invalidate, opt.leases, placed
  end
else
  status = set()
end
if status then
  if litter then
    call('UNLINK', key)
  end
  return {status, facts, reply_size or nil}
end
