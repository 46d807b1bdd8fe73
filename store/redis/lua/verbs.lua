-- The verbs, for both formats. Each returns a status other than ok before it
-- changes anything. The in-process store's run.go has the same shape.

local function deadline(expiry)
  expiry = tonumber(expiry)
  if expiry == 0 then
    return 0
  end
  return expiry > 2592000 and expiry * 1000 or now + math.max(expiry, 0) * 1000
end

local locked = item.lock and item.lock > now
local matches = opt.compare == item.cas
local locked_out = locked and not matches
-- To appends and counters, 0 means any CAS.
local mismatches = opt.compare and opt.compare ~= '0' and not matches
local too_big = found and opt.room and item.size > tonumber(opt.room)

local rewritten, stamped, expires, number
local idle = 0

-- stamp marks the item as written: it gets a new CAS, and loses its lock. A
-- string does not count on from its old CAS, since that could be another gateway's,
-- unless the clock has stood still, as it does in a transaction since Redis 7.2.
local function stamp()
  if opt.cas then
    item.cas = opt.cas
  elseif in_string and item.cas ~= new_cas or less(item.cas, new_cas) or not less(item.cas, MAX_I64) then
    item.cas = new_cas
  else
    item.cas = add(item.cas, 1, '1')
  end
  -- A CAS from the clock tells the time of the write by itself.
  stamped, item.lock, item.used = true, nil, item.cas ~= new_cas and seconds or nil
end

local function rewrite(value)
  rewritten, item.value, item.field, item.size = true, value, FIELD, length(value, FIELD)
  stamp()
end

-- replace gives the item a new value, without the old one's state.
local function replace(value, flags, expiry)
  item.flags, item.stale, item.leased, item.fetched = flags, nil, nil, nil
  expires = expiry and deadline(expiry)
  rewrite(value)
end

-- create is replace for a value that owes nothing to the old one, so that a
-- flush which began earlier spares it.
local function create(value, flags, expiry)
  replace(value, flags, expiry)
  item.born = time_of(new_cas)
end

local function vivify(value, flags)
  create(value, flags, opt.vivify)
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
    create(ARGV[1], ARGV[2])
    item.stale, item.leased = true, leased
    return
  elseif not matches then
    return 'exists'
  end
  create(ARGV[1], ARGV[2], not (found and opt.keep_ttl) and ARGV[3] or nil)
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
    number = add(number, 1, ARGV[1])
  else
    number = less(number, ARGV[1]) and '0' or add(number, -1, ARGV[1])
  end
  if #number > item.size then
    replace(recode(number, 'd', FIELD), item.flags)
  else
    -- memcached writes a number that fits over the old one. The item keeps its
    -- length and its state.
    rewrite(recode(number .. string.rep(' ', opt.drop and 0 or item.size - #number), 'd', FIELD))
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
  elseif occupied then
    call('UNLINK', key)
  end
  call('HSET', key, 'm', 'p:' .. opt.compare, 'b', micros)
  call('EXPIRE', key, ARGV[3])
  return opt.compare
elseif verb == 'place' or verb == 'fill' then
  status = found and 'exists' or token ~= opt.compare and 'not_found'
  if not status then
    replace(ARGV[1], ARGV[2], ARGV[3])
    -- The value is as old as the placeholder, since it was read after that.
    item.stale, item.leased, item.born = opt.invalidate, opt.leases, tonumber(hash[5]) or 0
  end
else
  status = set()
end
if status then
  if litter then
    call('UNLINK', key)
  end
  return {status, facts, item.size}
end
