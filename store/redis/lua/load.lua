-- Any operation on one item, in three steps: this file loads the key into the
-- table `item`, verbs.lua changes that, and save.lua writes it back. Times are
-- Unix milliseconds, but for births and cuts, which are microseconds. A deadline
-- of 0 is never.

expiry = opt.expiry or expiry

local needs_value = opt.room or verb == 'append' or verb == 'prepend' or verb == 'incr' or verb == 'decr'
local form, item, instead, token, placed = load_key(needs_value and 'value' or 'size')
if type(instead) == 'table' then
  return instead
elseif instead == 'newer' then
  return {'newer', ''}
end

if not GATEWAY_CAS then
  new_cas = item and #item.cas == 19 and micros .. '000' or micros
end
local now = math.floor(micros / 1000)
local seconds = math.floor(now / 1000)

-- The letters of stateLetters, and ! for something that is no item.
local facts = instead == 'junk' and '!' or ''

-- Litter goes even if the verb changes nothing: an item that a flush has yet to
-- remove, and a placeholder that a write has overtaken.
local litter = token and verb ~= 'place' and verb ~= 'fill' and (verb ~= 'get' or expiry or opt.vivify or opt.recache)
if opt.cut and (item or token) and is_flushed(item and item.born or placed, tonumber(opt.cut), tonumber(micros)) then
  item, token, litter = nil, nil, true
elseif opt.hide and (item or token) and (item and item.born or placed) <= tonumber(opt.hide) then
  -- It is from before a rollback. It stays, since the operator may want it back.
  item, token, litter = nil, nil, verb == 'delete'
end

local found = item ~= nil
item = item or new_item('0', '1')

local function stored_deadline()
  local left = call('PTTL', key)
  return left >= 0 and now + left or 0
end

-- The deadline before this operation, if an option needs it.
local prior = found and (opt.ttl or opt.recache) and stored_deadline() or 0
