-- One key of a flush: remove it, unless it is an item born after the cut. ARGV is
-- the cut and the gateway's idea of Redis's time, both in microseconds.

local _, item, instead = load_key(false)
if type(instead) == 'table' then
  return instead
end

local born, cut = item and item.born or 0, tonumber(ARGV[1])
if born > cut then
  local time = try('TIME')
  if not is_flushed(born, cut, time.err and tonumber(ARGV[2]) or time[1] * 1e6 + time[2]) then
    return 0
  end
end
return call('UNLINK', key)
