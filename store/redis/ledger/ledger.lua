-- One store's visit to the record of one namespace. ARGV is the namespace, the
-- store's name, the seconds of its lease (0 to leave), its idea of the Unix time,
-- and what it knows: the cut, how far that is swept, the last rollback that is
-- settled, and 1 if SDKs use the namespace.
--
-- A record is "CUT SWEPT SETTLED SDK SWEEPER NAME=UNTIL NAME=UNTIL...". The reply
-- is how the write went, and the record.

local key, namespace, name, lease = KEYS[1], ARGV[1], ARGV[2], tonumber(ARGV[3])
local time = redis.pcall('TIME')
local now = tonumber(time.err and ARGV[4] or time[1])

local old = redis.call('HMGET', key, namespace, ':id')
local cut, swept, settled, sdk, sweeper, leases = string.match(old[1] or '', '^(%d+) (%d+) (%d+) (%d+) (%S+)(.*)$')
cut = math.max(tonumber(cut) or 0, tonumber(ARGV[5]))
swept = math.max(tonumber(swept) or 0, tonumber(ARGV[6]))
settled = math.max(tonumber(settled) or 0, tonumber(ARGV[7]))
sdk = math.max(tonumber(sdk) or 0, tonumber(ARGV[8]))

local users, sweeper_lives = {''}, false
for user, ends in string.gmatch(leases or '', '(%w+)=(%d+)') do
  if user ~= name and tonumber(ends) > now then
    users[#users + 1] = user .. '=' .. ends
    sweeper_lives = sweeper_lives or user == sweeper
  end
end
if lease > 0 then
  users[#users + 1] = string.format('%s=%d', name, now + lease)
end
if cut <= swept or not sweeper_lives then
  sweeper = cut > swept and lease > 0 and name or '-'
end

local record = string.format('%d %d %d %d %s', cut, swept, settled, sdk, sweeper) .. table.concat(users, ' ')
local function write()
  return type(redis.pcall('HSET', key, ':format', '1', ':id', old[2] or name .. ARGV[4], namespace, record)) == 'number'
end
if write() then
  return {'stored', record}
end
-- Out of memory, Redis refuses a script's write only if nothing was written before.
redis.pcall('HDEL', key, ':none')
return {write() and 'full' or 'refused', record}
