-- Each encoding's file adds to forms the way in which its items lie in Redis. The
-- first is the one that is being written. A form has:
--
-- load(need), which returns the item under the key. With the need 'size' that has
-- its size, and with 'value' perhaps its value too. Otherwise load returns nil and
-- what it found: 'absent', 'junk', 'newer', 'other' for another form, an error, or
-- 'placeholder' and then that one's token and birth.
--
-- fetch(), which returns the value of an item that was loaded without it.
--
-- save(item, was_mine), which writes all of an item but its expiry, and returns any
-- refusal. item.stamped says that the CAS is new, and item.rewritten that the value is.

local forms = {}

-- load_key returns the form of what is under the key, and what its load does.
local function load_key(need)
  for _, form in ipairs(forms) do
    local item, instead, token, born = form.load(need)
    if item then
      item.born = item.born or time_of(item.cas)
    end
    if instead ~= 'other' then
      return form, item, instead, token, born
    end
  end
  return nil, nil, 'junk'
end

local function is_wrong_type(reply)
  return string.find(reply.err, 'WRONGTYPE', 1, true)
end
