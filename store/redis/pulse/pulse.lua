-- One beat on a master. ARGV is an id for a pulse that has none, the gateway's
-- idea of the time, the id and the beat that it last wrote, and a text to store
-- as the rollbacks, unless that is empty. Times are Unix microseconds.
--
-- The reply is the id, the time, 1 if that was stored as the beat, 1 if the master
-- has rolled back, and the rollbacks.

local GAP, TOLERANCE = 5e6, 5e6

local key, last_id, last_beat = KEYS[1], ARGV[3], tonumber(ARGV[4])
local old = redis.call('HMGET', key, 'id', 'beat', 'run', 'kept', 'resumed', 'rollbacks')
local id, beat, kept, resumed = old[1] or ARGV[1], tonumber(old[2]), tonumber(old[4]) or 0, tonumber(old[5]) or 0
local rollbacks = ARGV[5] ~= '' and ARGV[5] or old[6] or ''

local time = redis.pcall('TIME')
local now = math.max(time.err and tonumber(ARGV[2]) or time[1] * 1e6 + time[2], (beat or 0) + 1)
if id ~= last_id then
  last_beat = 0
end

local function info(section, name)
  local text = redis.pcall('INFO', section)
  return type(text) == 'string' and string.match(text, name .. ':(%w+)') or nil
end

-- The first beat on another server notes the last one that was kept, for the
-- gateways that come later and know of a later one.
local run = info('server', 'run_id') or ''
if beat and (run ~= old[3] or now - beat > GAP or beat < last_beat) then
  now = math.max(now, last_beat + 1)
  kept, resumed = beat, now
end

-- A replica and an append-only file may lack the last moments. A snapshot that a
-- proper stop has written lacks nothing.
local lost = kept < last_beat and last_beat < resumed
if lost and last_beat - kept <= TOLERANCE then
  local uptime = tonumber(info('server', 'uptime_in_seconds') or '')
  lost = uptime and now - uptime * 1e6 > last_beat - 1e6 and info('persistence', 'aof_enabled') == '0'
end

local function text(n) return string.format('%d', n) end
-- Out of memory, Redis refuses a script's write only if nothing was written before.
redis.pcall('HDEL', key, ':none')
local written = redis.pcall('HSET', key, ':format', '1', 'id', id, 'beat', text(now), 'run', run,
  'kept', text(kept), 'resumed', text(resumed), 'rollbacks', rollbacks)
return {id, text(now), type(written) == 'number' and '1' or '0', lost and '1' or '0', rollbacks}
