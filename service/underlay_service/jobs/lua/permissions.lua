-- Newer servers raise an error unless the command is given as many arguments as it takes.
local function may_run(command, key)
  local arguments = {key, key, key, key, key}
  for count = #arguments, 0, -1 do
    local counted, allowed = pcall(redis.acl_check_cmd, command, unpack(arguments, 1, count))
    if counted then return allowed end
  end
  error('this server has no command ' .. command)
end

-- A command is missing if it is refused on both kinds of key; a pattern, if every command is.
local missing, reached, prefixes = {}, {}, {PREFIX, 'rq:'}
local KEYLESS = {EXEC = true, MULTI = true, ROLE = true, TIME = true, UNWATCH = true, WAIT = true}
for _, command in ipairs(COMMANDS) do
  local allowed = false
  for _, prefix in ipairs(prefixes) do
    if may_run(command, prefix .. 'any') then
      allowed, reached[prefix] = true, reached[prefix] or not KEYLESS[command]
    end
  end
  if not allowed then table.insert(missing, '+' .. string.lower(command)) end
end
local patterns = {}
for _, prefix in ipairs(prefixes) do
  if not reached[prefix] then table.insert(patterns, '~' .. prefix .. '*') end
end
return #patterns > 0 and patterns or missing
