-- Writing back. Two habits of Redis decide the order of the calls:
--
-- Out of memory, it refuses a script's write only if nothing was written before.
-- So a new value is the first write, and is stored whole or not at all, while
-- an invalidation, a lease or a lock starts with HDEL and always goes through.
--
-- While a slot migrates, a script may not touch a key that it has removed. So
-- nothing follows the removal of an item.

if item.lock and item.lock <= now then
  item.lock = nil
end

if expires and expires ~= 0 and expires <= now then
  call('UNLINK', key)
else
  -- What format 2 cannot hold is a hash, which gateways of every release read.
  -- Otherwise only a new value changes an item's form.
  local fits = not item.lock and not item.attributes and less(item.cas, '4294967296000000000')
  local target = not fits and hash or item.rewritten and forms[1] or form
  local displaces = target == hash and form ~= hash
  if displaces and form == compact and instead ~= 'junk' then
    -- A string becomes a hash only by being removed. To learn whether the script
    -- could go on after that, ask for a missing key of the same slot: the CRC of
    -- this prefix is 0.
    local probe = try('EXISTS', 'rc:absent-ec3e:' .. key)
    if type(probe) == 'table' and string.find(probe.err, 'non local key', 1, true) then
      if not fits and opt.older_peers or item.attributes then
        return probe -- which routing tries again, until the key has moved
      end
      target, displaces = form, false
    end
  end
  if found and target ~= form then
    item.value, expires = item.value or form('fetch'), expires or stored_deadline()
  end
  if displaces then
    call('UNLINK', key)
  end
  local written = target('save', item, target == form)
  if type(written) == 'table' and written.err then
    -- As in memcached, a set that fails does not leave the value that it was to replace.
    if verb == 'set' and not (opt.compare or opt.keep_old) then
      try('UNLINK', key)
    end
    return written
  elseif expires == 0 then
    call('PERSIST', key)
  elseif expires and ((expires - now) % 1000 == 0 or type(try('PEXPIREAT', key, string.format('%d', expires))) == 'table') then
    call('EXPIRE', key, string.format('%d', math.ceil((expires - now) / 1000)))
  end
end

return {
  'ok', facts, item.size, item.flags, item.cas, now, prior, expires or prior, idle,
  item.hex and 1 or 0, number or opt.room and (preamble and recode(preamble, false, item.hex) .. item.value or item.value) or '',
}
