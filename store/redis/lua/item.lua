-- What the forms and the verbs share.

local opt = {whole = nil, cut = nil, ttl = nil, room = nil}
for i = 6, #ARGV, 2 do
  opt[ARGV[i]] = ARGV[i + 1]
end

-- new_item names the usual fields, so that the table need not grow.
local function new_item(flags, cas)
  return {flags = flags, cas = cas, born = nil, size = nil, value = nil, hex = nil, stamped = nil, rewritten = nil, used = nil}
end
