-- A command is missing if it is refused on both kinds of key; a pattern, if every command is.
local missing, reached, prefixes = {}, {}, {PREFIX, 'rq:'}
for _, command in ipairs(COMMANDS) do
  local allowed, keyed = false, command ~= 'TIME'
  for _, prefix in ipairs(prefixes) do
    local key = prefix .. 'any'
    if redis.acl_check_cmd(command, key, key, key) then
      allowed, reached[prefix] = true, reached[prefix] or keyed
    end
  end
  if not allowed then table.insert(missing, '+' .. string.lower(command)) end
end
local patterns = {}
for _, prefix in ipairs(prefixes) do
  if not reached[prefix] then table.insert(patterns, '~' .. prefix .. '*') end
end
return #patterns > 0 and patterns or missing
