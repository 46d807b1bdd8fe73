-- The third part of each encoding's file is its form: a function that knows how
-- its items lie in Redis. The list forms begins with the one that is being written.
--
-- form('load', need) returns the item under the key. With the need 'size' that has
-- its size, and with 'value' perhaps its value too. Otherwise it returns nil and
-- what it found: 'absent', 'junk', 'newer', 'other' for another form, an error, or
-- 'placeholder' and then that one's token and birth.
--
-- form('fetch') returns the value of an item that was loaded without it.
--
-- form('save', item, was_mine) writes all of an item but its expiry, and returns the
-- reply to the first write of a new value. item.stamped says that the CAS is new,
-- and item.rewritten that the value is.

-- load_key returns the form of what is under the key, and what that loads.
local function load_key(need)
  for i = 1, #forms do
    local item, instead, token, born = forms[i]('load', need)
    if item then
      item.born = item.born or time_of(item.cas)
    end
    if instead ~= 'other' then
      return forms[i], item, instead, token, born
    end
  end
  return nil, nil, 'junk'
end
