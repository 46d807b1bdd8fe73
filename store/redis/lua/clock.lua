-- micros is Redis's time, or the gateway's where a script may not ask.
local time, micros = try('TIME'), nil
if time.err then
  micros = GATEWAY_CAS and string.sub(ARGV[4], 1, -4) or ARGV[4]
elseif type(time[2]) == 'string' and #time[2] == 6 then
  micros = time[1] .. time[2]
else
  micros = string.format('%d%06d', time[1], time[2])
end

-- Redis's CAS is the time of the write, so it moves on while the key is deleted.
-- An item that has had a gateway's CAS gets three more digits, so that its CAS
-- still grows. No gateway has the number 000.
if not GATEWAY_CAS then
  new_cas = micros
end
