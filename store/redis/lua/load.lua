-- Any operation on one item, in three steps: this file loads the key into the
-- table `item`, verbs.lua changes that, and save.lua writes it back. Only the
-- first and the last know the formats. Times are Unix milliseconds, but for
-- births and cuts, which are microseconds. A deadline of 0 is never.

verb = verb == 'touch' and 'get' or verb or 'set'
local opt = {}
for i = 6, #ARGV, 2 do
  opt[ARGV[i]] = ARGV[i + 1]
end

local now = math.floor(micros / 1000)
local seconds = math.floor(now / 1000)

-- A value enters Lua only if it is needed, since that copies it.
local needs_value = opt.room or verb == 'append' or verb == 'prepend' or verb == 'incr' or verb == 'decr'

local function fetch_string()
  if needs_value then
    return try('GET', key)
  end
  return try('GETRANGE', key, '0', '27')
end

-- The format that is being written is the likelier one. An error from the
-- commands of strings is no failure, since the Redis user of hashes may lack them.
local text, hash = COMPACT and fetch_string(), nil
if type(text) ~= 'string' or text == '' then
  if needs_value then
    hash = try('HMGET', key, 'v', 'f', 'c', 'm', 'b', 'd')
  else
    hash = try('HMGET', key, 'v', 'f', 'c', 'm', 'b')
  end
  if hash.err then
    if not string.find(hash.err, 'WRONGTYPE', 1, true) then
      return hash
    elseif COMPACT and type(text) == 'table' and not string.find(text.err, 'WRONGTYPE', 1, true) then
      return text
    end
    text, hash = text or fetch_string(), nil
  end
end

local item, header_size, token
if not hash then
  if type(text) == 'string' then
    item, header_size = read_header(text)
  end
  if not item and header_size then
    return {'newer', ''}
  elseif item and needs_value then
    item.value, item.field, item.size = string.sub(text, header_size + 1), 'd', #text - header_size
  elseif item then
    item.field, item.size = 'd', call('STRLEN', key) - header_size
  end
else
  local marks, used, lock = '', nil, nil
  if hash[4] then
    if (tonumber(string.match(hash[4], '^(%d+):') or '1')) > 1 then
      return {'newer', ''}
    end
    marks, used, lock = string.match(hash[4], '^1:(X?Z?H?):(%d*):(%d*)$')
    token = not marks and string.match(hash[4], '^p:(%d+)$')
  end
  local value, size = hash[1] or hash[6], nil
  if not marks then
    -- A broken state makes it no item.
  elseif hash[1] then
    size = #value % 2 == 0 and not string.find(value, '%X') and #value / 2
  elseif needs_value then
    size = value and #value
  else
    size = try('HSTRLEN', key, 'd')
    if type(size) ~= 'number' then
      value = call('HGET', key, 'd')
      size = value and #value
    elseif size == 0 and call('HEXISTS', key, 'd') == 0 then
      size = nil
    end
  end
  if size then
    item = {
      value = value, field = hash[1] and 'v' or 'd', size = size,
      flags = decimal(hash[2], MAX_U32) or '0', cas = decimal(hash[3], MAX_U64) or '1', born = hash[5] and tonumber(hash[5]),
    }
    if hash[4] then
      item.stale, item.leased, item.fetched = string.find(marks, 'X'), string.find(marks, 'Z'), string.find(marks, 'H')
      item.used, item.lock = tonumber(used), tonumber(lock)
    end
  end
end

local occupied = item or not hash or hash[1] or hash[2] or hash[3] or hash[4]
-- The letters of stateLetters, and ! for something that is no item.
local facts = occupied and not (item or token) and '!' or ''

-- Litter goes even if the verb changes nothing: an item that a flush has yet to
-- remove, and a placeholder that a write has overtaken.
local litter = token and verb ~= 'place' and verb ~= 'fill' and (verb ~= 'get' or ARGV[3] ~= '' or opt.vivify or opt.recache)
if item then
  item.born = item.born or time_of(item.cas)
end
if opt.cut and (item or token) and is_flushed(item and item.born or tonumber(hash[5]) or 0, tonumber(opt.cut), tonumber(micros)) then
  item, token, litter = nil, nil, true
end

local found = item ~= nil
local in_string = found and not hash
item = item or {flags = '0', cas = '1'}
if not COMPACT then
  new_cas = #item.cas == 19 and micros .. '000' or micros
end

local function stored_deadline()
  local left = call('PTTL', key)
  return left >= 0 and now + left or 0
end

-- The deadline before this operation, if an option needs it.
local prior = found and (opt.ttl or opt.recache) and stored_deadline() or 0
