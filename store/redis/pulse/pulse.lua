-- One beat on a master. ARGV is an id for a pulse that has none, the gateway's idea
-- of the time, the id and the time of its last Beat, and two texts that may be empty:
-- the rollbacks to store, and news for the other gateways. Times are Unix microseconds.
--
-- The reply is the new id and time, 1 if that was stored, 1 if the master has rolled back,
-- the rollbacks, and the recent news.

local GAP, TOLERANCE, NEWS_LASTS, MOST_NEWS = 5e6, 5e6, 10e6, 1024

local key, last_id, last_beat = KEYS[1], ARGV[3], tonumber(ARGV[4])
local old = redis.call('HMGET', key, 'id', 'beat', 'run', 'kept', 'resumed', 'rollbacks', 'news', 'news_at')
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

local function started_after(moment)
  local uptime = tonumber(info('server', 'uptime_in_seconds') or '')
  return uptime and now - uptime * 1e6 > moment - 1e6
end

-- A replica and an append-only file may lack the last moments. They are there to keep the
-- items, so only a long loss counts, or a snapshot's. One from a proper stop lacks nothing.
local lost = kept < last_beat and last_beat < resumed
if lost and last_beat - kept <= TOLERANCE then
  lost = started_after(last_beat) and info('persistence', 'aof_enabled') == '0'
elseif not beat and last_id ~= '' then
  -- A snapshot may be older than the first beat, as after an upgrade or a resharding.
  lost = started_after(tonumber(ARGV[4])) and (info('persistence', 'rdb_last_load_keys_loaded') or '0') ~= '0'
end

local function text(n) return string.format('%d', n) end
local news_at = ARGV[6] ~= '' and now or tonumber(old[8]) or 0
local news = string.sub(ARGV[6] .. (now - (tonumber(old[8]) or 0) < NEWS_LASTS and old[7] or ''), 1, MOST_NEWS)
-- Out of memory, Redis refuses a script's write only if nothing was written before.
redis.pcall('HDEL', key, ':none')
local written = redis.pcall('HSET', key, ':format', '1', 'id', id, 'beat', text(now), 'run', run, 'kept', text(kept),
  'resumed', text(resumed), 'rollbacks', rollbacks, 'news', news, 'news_at', text(news_at))
return {id, text(now), type(written) == 'number' and '1' or '0', lost and '1' or '0', rollbacks, news}
