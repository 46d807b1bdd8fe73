-- In place of verbs.lua: have save.lua write the item as it is, in the first form.
-- An item that only a hash can hold, such as a locked one, keeps its form.

local expires, number, idle = nil, nil, 0
local hash_only = found and (item.attributes or item.lock and item.lock > now or not less(item.cas, '4294967296000000000'))
if not found or hash_only or form == forms[1] and (form ~= hash or not item.hex == not HEX) then
  return 'same'
end
item.value, item.rewritten, item.stamped = item.value or form('fetch'), true, true
